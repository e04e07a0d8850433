"""FAISS inverted lists, on the GPU for CUDA tensors and on the CPU otherwise."""

import importlib.util
import math
from functools import cache
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from ..ops.patches import select_rows
from ..settings import require_count
from .interface import Index, Search, principal_axes

_POINTS_PER_LIST = 39  # the fewest that FAISS trains on without complaint
_LEAST_LISTS = 16
_MOST_ON_GPU = 2048  # FAISS's limit on k and on probes


@cache
def _faiss() -> ModuleType:
    try:
        import faiss
        import faiss.contrib.torch_utils  # makes the indexes take tensors, on torch's stream
    except ImportError as error:
        raise ValueError(
            "search=faiss needs FAISS: use search=tree, or in a clone of deblur_torch, "
            "pip install '.[gpu]' or '.[cpu]'"
        ) from error
    except RuntimeError as error:  # the GPU wheel's answer to a missing CUDA library
        raise ValueError(f"FAISS is installed but does not load ({error}): use search=tree") from error
    return faiss


def faiss_has_gpu() -> bool:
    if importlib.util.find_spec("faiss") is None:
        return False
    try:
        return hasattr(_faiss(), "StandardGpuResources") and _faiss().get_num_gpus() > 0
    except ValueError:
        return False


@cache
def _resources(device_index: int) -> Any:
    """One for each device: it holds scratch memory outside torch's allocator."""
    resources = _faiss().StandardGpuResources()
    resources.setTempMemory(256 << 20)
    return resources


class FaissSearch(Search):
    """Searches `probes` inverted lists on `dimensions` principal axes.

    The best `k + shortlist` found there are then compared in full.
    """

    def __init__(self, dimensions: int, probes: int, shortlist: int) -> None:
        super().__init__()
        require_count(dimensions=dimensions, probes=probes)
        require_count(0, shortlist=shortlist)
        self.dimensions, self.probes, self.shortlist = dimensions, probes, shortlist

    def index(self, pool: Tensor) -> Index:
        on_gpu = pool.is_cuda and faiss_has_gpu()
        home = pool.device if on_gpu else torch.device("cpu")
        axes, centre = principal_axes(pool, self.dimensions), pool.mean(1, keepdim=True)

        def reduced(vectors: Tensor) -> Tensor:
            return ((vectors - centre) @ axes).to(home, torch.float32).contiguous()

        points = reduced(pool)
        indexes = [self._build(item) for item in points]

        def search(queries: Tensor, k: int) -> Tensor:
            wanted = min(k + self.shortlist, pool.shape[1])
            if on_gpu and wanted > _MOST_ON_GPU:
                raise ValueError(f"FAISS finds at most {_MOST_ON_GPU} neighbours on a GPU: use search=exact")
            asked = zip(indexes, reduced(queries), points, strict=True)
            labels = torch.stack([_search(*item, wanted) for item in asked]).to(pool.device)
            distances = (select_rows(pool, labels) - queries[:, :, None]).square().sum(-1)
            return labels.gather(-1, distances.topk(k, largest=False).indices)

        return search

    def _build(self, points: Tensor) -> Any:
        count, dimensions = points.shape
        lists = min(int(2 * math.sqrt(count)), count // _POINTS_PER_LIST)
        if lists < _LEAST_LISTS:
            return _flat_index(points)
        faiss = _faiss()
        if points.is_cuda:
            config = faiss.GpuIndexIVFFlatConfig()
            config.device = points.device.index
            index = faiss.GpuIndexIVFFlat(
                _resources(config.device), dimensions, lists, faiss.METRIC_L2, config
            )
        else:
            index = faiss.index_factory(dimensions, f"IVF{lists},Flat")
        index.cp.niter = 4
        index.nprobe = min(self.probes, lists, _MOST_ON_GPU)
        with torch.cuda.device_of(points):
            index.train(points[:: count // (lists * _POINTS_PER_LIST)].contiguous())
            index.add(points)
        return index


def _flat_index(points: Tensor) -> Any:
    faiss = _faiss()
    if points.is_cuda:
        config = faiss.GpuIndexFlatConfig()
        config.device = points.device.index
        index = faiss.GpuIndexFlatL2(_resources(config.device), points.shape[1], config)
    else:
        index = faiss.IndexFlatL2(points.shape[1])
    with torch.cuda.device_of(points):
        index.add(points)
    return index


def _search(index: Any, queries: Tensor, points: Tensor, k: int) -> Tensor:
    # FAISS works on torch's stream of the current device, so that must be the index's.
    with torch.cuda.device_of(queries):
        labels = index.search(queries, k)[1]
        # Lists that hold fewer than k vectors answer -1, which would index the pool's last one.
        short = (labels[:, -1] < 0).nonzero()[:, 0]
        if len(short):
            labels[short] = _flat_index(points).search(queries[short], k)[1]
    return labels
