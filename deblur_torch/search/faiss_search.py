"""FAISS inverted lists, on the GPU for CUDA tensors and on the CPU otherwise."""

import importlib.util
import logging
import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import repeat
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from ..config.checks import require_count
from ..ops.groups import read_if_free
from ..ops.patches import select_rows
from .exact import ExactSearch
from .interface import Index, Search, principal_axes

_POINTS_PER_LIST = 39  # the fewest that FAISS trains on without complaint
_MIN_LISTS = 16
_MAX_ON_GPU = 2048  # FAISS's limit on k and on probes
_MIN_REDONE, _REDONE_ONE_IN = 64, 32  # the queries that a GPU searches again in full


@cache
def _faiss() -> ModuleType:
    try:
        import faiss
        import faiss.contrib.torch_utils  # makes the indexes take tensors, on torch's stream
    except (ImportError, OSError, RuntimeError) as error:  # a GPU wheel for another CUDA raises any of these
        if getattr(error, "name", None) == "faiss":
            raise ValueError(
                "search=faiss needs FAISS: use search=tree, or in a clone of deblur_torch, "
                "pip install '.[gpu]' or '.[cpu]'"
            ) from error
        cause = " ".join(str(error).split())
        raise ValueError(f"FAISS is installed but does not load ({cause}): use search=tree") from error
    return faiss


def faiss_has_gpu() -> bool:
    return _loads() and hasattr(_faiss(), "StandardGpuResources") and _faiss().get_num_gpus() > 0


@cache
def _loads() -> bool:
    if importlib.util.find_spec("faiss") is None:
        return False
    try:
        _faiss()
    except ValueError as error:
        logging.getLogger(__name__).warning("note: %s, as search=auto now does", error)
        return False
    return True


@cache
def _resources(device_index: int) -> Any:
    """One for each device: it holds scratch memory outside torch's allocator."""
    resources = _faiss().StandardGpuResources()
    resources.setTempMemory(256 << 20)
    return resources


class FaissSearch(Search):
    """Approximate search in FAISS's inverted lists: on the GPU for CUDA tensors, and otherwise on the CPU.

    Parameters
    ----------
    dimensions : int
        The number of principal axes that the lists hold.
    probes : int
        The lists that are searched for each query. More find nearer matches, more slowly.
    shortlist : int
        The best k and this many more are then compared in full. A query whose lists hold fewer is compared
        with the whole pool. A GPU does that for 64 queries and one in 32 more; any others repeat their
        nearest match.

    References
    ----------
    J. Johnson, M. Douze and H. Jégou, IEEE Trans. Big Data 7, 2021.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.search import FaissSearch
    >>> pool = torch.rand(1, 900, 25)
    >>> FaissSearch()(pool[:, :3], pool).indices.flatten()
    tensor([0, 1, 2])
    """

    def __init__(self, dimensions: int = 12, probes: int = 2, shortlist: int = 2) -> None:
        super().__init__()
        require_count(dimensions=dimensions, probes=probes)
        require_count(0, shortlist=shortlist)
        self.dimensions, self.probes, self.shortlist = dimensions, probes, shortlist

    def index(self, pool: Tensor) -> Index:
        return self.reindex(pool, None)

    def reindex(self, pool: Tensor, earlier: Index | None) -> Index:
        """Keeps the axes and the trained quantisers, and fills their lists anew."""
        if isinstance(earlier, _Lists) and earlier.pool.shape == pool.shape:
            lists = replace(earlier, pool=pool)
            for index, points in zip(lists.indexes, lists.reduced(pool), strict=True):
                with torch.cuda.device_of(points):
                    index.reset()
                    index.add(points)
            return lists
        axes, centre = principal_axes(pool, self.dimensions), pool.mean(1, keepdim=True)
        lists = _Lists(pool, axes, centre, self.shortlist, [])
        lists.indexes.extend(map(self._build, lists.reduced(pool)))
        return lists

    def _build(self, points: Tensor) -> Any:
        count, dimensions = points.shape
        lists = min(int(2 * math.sqrt(count)), count // _POINTS_PER_LIST)
        faiss, is_flat = _faiss(), lists < _MIN_LISTS
        if points.is_cuda:
            config = faiss.GpuIndexFlatConfig() if is_flat else faiss.GpuIndexIVFFlatConfig()
            config.device = points.device.index
            kind, sizes = (
                (faiss.GpuIndexFlatL2, ()) if is_flat else (faiss.GpuIndexIVFFlat, (lists, faiss.METRIC_L2))
            )
            index = kind(_resources(config.device), dimensions, *sizes, config)
        else:
            index = faiss.index_factory(dimensions, "Flat" if is_flat else f"IVF{lists},Flat")
        with torch.cuda.device_of(points):
            if not is_flat:
                index.cp.niter, index.nprobe = 4, min(self.probes, lists, _MAX_ON_GPU)
                index.train(points[:: count // (lists * _POINTS_PER_LIST)].contiguous())
            index.add(points)
        return index


@dataclass(frozen=True)
class _Lists:
    pool: Tensor
    axes: Tensor
    centre: Tensor
    shortlist: int
    indexes: list[Any]  # one for each image

    @property
    def on_gpu(self) -> bool:
        return self.pool.is_cuda and faiss_has_gpu()

    def reduced(self, vectors: Tensor) -> Tensor:
        home = self.pool.device if self.on_gpu else torch.device("cpu")
        # A NaN would crash FAISS.
        return ((vectors - self.centre) @ self.axes).to(home, torch.float32).nan_to_num(0, 0, 0).contiguous()

    def __call__(self, queries: Tensor, k: int) -> Tensor:
        pool, wanted = self.pool, min(k + self.shortlist, self.pool.shape[1])
        if self.on_gpu and wanted > _MAX_ON_GPU:
            raise ValueError(f"FAISS finds at most {_MAX_ON_GPU} neighbours on a GPU: use search=exact")
        labels = torch.stack(list(map(_search, self.indexes, self.reduced(queries), repeat(wanted))))
        labels = labels.to(pool.device)
        # Lists that hold too few vectors answer -1, which would index the pool's last one.
        if k == 1:
            labels = labels.clamp_min(0)  # any vector may join a shortlist
            return labels.gather(-1, self._distances(queries, labels).topk(1, largest=False).indices)
        labels = self._completed(queries, labels)
        distances = self._distances(queries, labels.clamp_min(0)).masked_fill(labels < 0, math.inf)
        nearest = labels.gather(-1, distances.topk(k, largest=False).indices)
        return torch.where(nearest < 0, nearest[..., :1].clamp_min(0), nearest)

    def _distances(self, queries: Tensor, labels: Tensor) -> Tensor:
        return (select_rows(self.pool, labels) - queries[:, :, None]).square().sum(-1)

    def _completed(self, queries: Tensor, labels: Tensor) -> Tensor:
        """Search the whole pool for the queries whose lists ran short.

        A GPU cannot count them without a wait, so it takes a fixed share, the shortest first.
        """
        missing, (total, wanted) = (labels < 0).sum(-1), labels.shape[1:]
        index = self.indexes[0]
        probed = self.pool.shape[1] * getattr(index, "nprobe", 1) / getattr(index, "nlist", 1)
        budget = total if 2 * wanted > probed else min(total, _MIN_REDONE + total // _REDONE_ONE_IN)
        count = read_if_free((missing > 0).sum(1).max(), budget)
        if count == 0:
            return labels
        shortfall, rows = missing.topk(count)
        exact = ExactSearch().index(self.pool)(queries.take_along_dim(rows[..., None], 1), wanted)
        places = rows[..., None].expand_as(exact)
        completed = torch.where(shortfall[..., None] > 0, exact, labels.gather(1, places))
        return labels.scatter(1, places, completed)


def _search(index: Any, queries: Tensor, count: int) -> Tensor:
    # FAISS works on torch's stream of the current device, so that must be the index's.
    with torch.cuda.device_of(queries):
        return index.search(queries, count)[1]
