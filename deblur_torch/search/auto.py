"""The back end that suits the device."""

from torch import Tensor

from .faiss_search import faiss_has_gpu
from .interface import Index, Search


class AutoSearch(Search):
    """`on_gpu` for CUDA tensors where FAISS has a GPU, and `elsewhere` for the rest."""

    def __init__(self, on_gpu: Search, elsewhere: Search) -> None:
        super().__init__()
        self.on_gpu, self.elsewhere = on_gpu, elsewhere

    def index(self, pool: Tensor) -> Index:
        return self._back_end(pool).index(pool)

    def reindex(self, pool: Tensor, earlier: Index | None) -> Index:
        return self._back_end(pool).reindex(pool, earlier)

    @property
    def capturable(self) -> bool:  # type: ignore[override]
        return (self.on_gpu if faiss_has_gpu() else self.elsewhere).capturable

    def _back_end(self, pool: Tensor) -> Search:
        return self.on_gpu if pool.is_cuda and faiss_has_gpu() else self.elsewhere
