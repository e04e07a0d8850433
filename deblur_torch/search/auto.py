"""The back end that suits the device."""

from torch import Tensor

from .faiss_search import FaissSearch, faiss_has_gpu
from .interface import Index, Search
from .tree import TreeSearch


class AutoSearch(Search):
    """Choose the back end that suits the pool's device.

    Parameters
    ----------
    on_gpu, elsewhere : Search
        For CUDA tensors where FAISS has a GPU, and for the rest. The defaults are FAISS and the tree.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.search import AutoSearch
    >>> pool = torch.rand(1, 900, 25)
    >>> AutoSearch()(pool[:, :3], pool).indices.flatten()
    tensor([0, 1, 2])
    """

    capturable = True

    def __init__(self, on_gpu: Search | None = None, elsewhere: Search | None = None) -> None:
        super().__init__()
        self.on_gpu, self.elsewhere = on_gpu or FaissSearch(), elsewhere or TreeSearch()

    def index(self, pool: Tensor) -> Index:
        return self._back_end(pool).index(pool)

    def reindex(self, pool: Tensor, earlier: Index | None) -> Index:
        return self._back_end(pool).reindex(pool, earlier)

    def children_in_use(self) -> list[Search]:
        """On CUDA, for its graphs."""
        return [self.on_gpu if faiss_has_gpu() else self.elsewhere]

    def _back_end(self, pool: Tensor) -> Search:
        return self.on_gpu if pool.is_cuda and faiss_has_gpu() else self.elsewhere
