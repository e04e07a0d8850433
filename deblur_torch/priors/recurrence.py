"""Small patches of a sharp image recur in a smaller copy of it (Michaeli and Irani, Section 3.2)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from ..config.checks import require_above, require_count, require_non_negative
from ..ops.filters import median_of_each
from ..ops.patches import Patches, select_rows
from ..ops.resampling import SincResample
from ..search import Index, Search


def blend_neighbours(
    index: Index, pool: Tensor, queries: Tensor, neighbours: int, bandwidth: float
) -> Tensor:
    """(B, Q, D): each query's nearest patches, averaged with weights exp(−SSD / 2h²) (Eqs. 15 and 16)."""
    found = select_rows(pool, index(queries.detach(), min(neighbours, pool.shape[1])))
    if found.shape[2] == 1:
        return found[:, :, 0]
    distances = (found - queries[:, :, None]).square().sum(-1, keepdim=True)
    return (torch.softmax(distances / (-2 * bandwidth**2), 2) * found).sum(2)


class PatchRecurrence(nn.Module):
    """Rebuilds an image from the patches of a smaller copy.

    Parameters
    ----------
    search : Search
        The nearest-neighbour back end.
    patch_size, scale_gap, lobes : int and float
        M; α; and the lobes of the sinc that shrinks the image.
    neighbours, bandwidth : int and float
        Above 1, neighbours are blended with the weights of Eq. 16, of width h.
    match_tolerance, relative_tolerance : float or None and float
        Overlapping patches count by a Gaussian of their RMS error. Its width is the first, or the second
        times the median error if that is more. A narrow one keeps texture from collapsing the kernel, and a
        wide one finds faint trails. None counts all equally.
    stride, dense_below : int
        In images of `dense_below` pixels or more, only every `stride`-th patch is replaced.
    """

    capturable = True
    learnable = ("match_tolerance", "relative_tolerance")

    def __init__(
        self,
        search: Search,
        patch_size: int,
        scale_gap: float,
        lobes: int,
        neighbours: int,
        bandwidth: float,
        match_tolerance: float | None,
        stride: int,
        dense_below: int,
        relative_tolerance: float = 0.0,
    ) -> None:
        super().__init__()
        require_count(patch_size=patch_size, neighbours=neighbours, stride=stride, lobes=lobes)
        require_above(1, scale_gap=scale_gap)
        require_above(
            0, bandwidth=bandwidth, match_tolerance=1 if match_tolerance is None else match_tolerance
        )
        require_non_negative(relative_tolerance=relative_tolerance)
        require_count(0, dense_below=dense_below)
        self.search, self.patch_size, self.scale_gap, self.lobes = search, patch_size, scale_gap, lobes
        self.shrink = SincResample(1 / scale_gap, lobes)
        self.neighbours, self.bandwidth, self.match_tolerance = neighbours, bandwidth, match_tolerance
        self.stride, self.dense_below, self.relative_tolerance = stride, dense_below, relative_tolerance

    def pool(self, image: Tensor) -> Tensor:
        """(B, P, patch_size²): every patch of the smaller copy."""
        return Patches(self.patch_size)(self.shrink(image))

    def forward(
        self, source: Tensor, memory: dict[str, Any] | None = None
    ) -> Callable[[Tensor, int], Tensor]:
        """The map from x to z (Eq. 14) under `source`'s pool. Its second argument moves the grid.

        A `memory` keeps the search's trained index for the next call.
        """
        pool = self.pool(source)
        memory = {} if memory is None else memory
        memory["index"] = index = self.search.reindex(pool.detach(), memory.get("index"))
        patches = Patches(self.patch_size, 1 if source[0].numel() < self.dense_below else self.stride)

        def rebuild(image: Tensor, turn: int) -> Tensor:
            # Diagonal by diagonal, so that successive grids overlap least.
            top, left = turn % patches.stride, (turn + turn // patches.stride) % patches.stride
            queries = patches(image[..., top:, left:])
            matches = blend_neighbours(index, pool, queries, self.neighbours, self.bandwidth)
            if not top and not left:
                return patches.average(matches, self._weights(queries, matches), image)
            rebuilt = image.clone()
            rebuilt[..., top:, left:] = patches.average(
                matches, self._weights(queries, matches), image[..., top:, left:]
            )
            return rebuilt

        return rebuild

    def _weights(self, queries: Tensor, matches: Tensor) -> Tensor:
        if self.match_tolerance is None:
            return torch.ones_like(queries[..., 0])
        error = (matches - queries).square().mean(-1)
        usual = median_of_each(error[:, ::7])
        spread = (usual * (-2 * self.relative_tolerance**2)).clamp_max(-2 * self.match_tolerance**2)
        return torch.exp((error / spread).clamp_min(-20))
