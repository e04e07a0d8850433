"""What a search back end offers."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..ops.patches import select_rows


class Neighbours(NamedTuple):
    """What a search found, nearest first.

    Attributes
    ----------
    distances : Tensor
        (B, Q, k): squared Euclidean distances, which are differentiable.
    indices : Tensor
        (B, Q, k): places in the pool.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.search import ExactSearch
    >>> ExactSearch()(torch.tensor([[[3.0]]]), torch.tensor([[[0.0], [1.0]]]), k=2).distances
    tensor([[[4., 9.]]])
    """

    distances: Tensor
    indices: Tensor


Index = Callable[[Tensor, int], Tensor]
"""Maps queries (B, Q, D) and k to the indices (B, Q, k) of near vectors in a pool, nearest first.

`Search.index` makes one, and has an example.
"""


class Search(nn.Module):
    """Base of the back ends that find the k nearest neighbours of each query, by Euclidean distance.

    Calling one takes queries (B, Q, D), a pool (B, P, D) and k, and gives `Neighbours`. Each item of the
    batch has its own pool. A subclass writes `index`.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.search import ExactSearch
    >>> index = ExactSearch().index(torch.tensor([[[0.0], [1.0]]]))
    >>> index(torch.tensor([[[0.9]]]), 1)
    tensor([[[1]]])
    """

    capturable = False  # as a CUDA graph

    def index(self, pool: Tensor) -> Index:
        """Prepare a pool (B, P, D) for any number of searches with k ≤ P."""
        raise NotImplementedError

    def reindex(self, pool: Tensor, earlier: Index | None) -> Index:
        """As `index`, for a pool much like `earlier`'s, whose training it may take over."""
        return self.index(pool)

    def forward(self, queries: Tensor, pool: Tensor, k: int = 1) -> Neighbours:
        if queries.ndim != 3 or pool.ndim != 3 or queries.shape[::2] != pool.shape[::2]:
            raise ValueError(
                f"expected queries (B, Q, D) and a pool (B, P, D), "
                f"got {tuple(queries.shape)} and {tuple(pool.shape)}"
            )
        if not 1 <= k <= pool.shape[1]:
            raise ValueError(f"k must be from 1 to the pool's size of {pool.shape[1]}, got {k}")
        indices = self.index(pool.detach())(queries.detach(), k)
        return Neighbours((select_rows(pool, indices) - queries[:, :, None]).square().sum(-1), indices)


def principal_axes(vectors: Tensor, count: int) -> Tensor:
    """(B, D, count): about the leading principal axes. Subspace iteration, as `eigh` waits on the host."""
    sample = vectors[:, :: max(1, vectors.shape[1] // 4096)]
    sample = sample - sample.mean(1, keepdim=True)
    covariance = sample.mT @ sample
    index = torch.arange(vectors.shape[-1], device=vectors.device, dtype=vectors.dtype)
    axes = torch.cos(index[:, None] * index[:count] * 2.4)  # any fixed basis in general position
    for _ in range(8):
        axes = torch.linalg.qr(covariance @ axes).Q
    return axes
