"""Brute force."""

import torch
from torch import Tensor

from ..ops.groups import chunk_length
from .interface import Index, Search
from .ranking import as_candidates, as_queries, smallest


class ExactSearch(Search):
    """Compare every query with the whole pool: the reference for the others, and slow on photos.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.search import ExactSearch
    >>> pool = torch.rand(1, 900, 25)
    >>> ExactSearch()(pool[:, :3], pool).indices.flatten()
    tensor([0, 1, 2])
    """

    capturable = True

    def index(self, pool: Tensor) -> Index:
        centre = pool.mean(1, keepdim=True)  # smaller norms round less
        candidates = as_candidates(pool - centre).mT

        def search(queries: Tensor, k: int) -> Tensor:
            chunks = as_queries(queries - centre).split(chunk_length(pool, pool.shape[0] * pool.shape[1]), 1)
            return torch.cat([smallest(chunk @ candidates, k) for chunk in chunks], 1)

        return search
