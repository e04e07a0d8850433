"""The back end that suits the device."""

from torch import Tensor

from .faiss_search import faiss_has_gpu
from .interface import Index, Search


class AutoSearch(Search):
    """Choose the back end that suits the pool's device.

    Parameters
    ----------
    on_gpu, elsewhere : Search
        For CUDA tensors where FAISS has a GPU, and for the rest.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.search import AutoSearch, FaissSearch, TreeSearch
    >>> pool = torch.rand(1, 900, 25)
    >>> AutoSearch(FaissSearch(12, 2, 2), TreeSearch(8, 128))(pool[:, :3], pool).indices.flatten()
    tensor([0, 1, 2])
    """

    capturable = True

    def __init__(self, on_gpu: Search, elsewhere: Search) -> None:
        super().__init__()
        self.on_gpu, self.elsewhere = on_gpu, elsewhere

    def index(self, pool: Tensor) -> Index:
        return self._back_end(pool).index(pool)

    def reindex(self, pool: Tensor, earlier: Index | None) -> Index:
        return self._back_end(pool).reindex(pool, earlier)

    def children_in_use(self) -> list[Search]:
        """On CUDA, for its graphs."""
        return [self.on_gpu if faiss_has_gpu() else self.elsewhere]

    def _back_end(self, pool: Tensor) -> Search:
        return self.on_gpu if pool.is_cuda and faiss_has_gpu() else self.elsewhere
