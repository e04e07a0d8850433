"""Each regulariser's target for an edge patch (Eqs. 8 and 9)."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...config.checks import require_above, require_count
from ...ops.edges import patches_around, strongest
from ...ops.fourier import spatial_shape
from ...ops.patches import gather_patches
from ...ops.resampling import SincResample, scaled_shape
from ...priors.dictionary import KSVD
from ...priors.recurrence import blend_neighbours
from ...search import Search
from .mask import require_share


class SparsePatches(nn.Module):
    """D α, on a learnt dictionary. A patch's mean is removed first, and added back.

    Parameters
    ----------
    learner : KSVD
        Learns the dictionary, and finds the codes.
    """

    def __init__(self, learner: KSVD) -> None:
        super().__init__()
        self.learner = learner

    def learn(self, patches: Tensor, generator: torch.Generator, start: Tensor | None = None) -> Tensor:
        return self.learner(patches - patches.mean(-1, keepdim=True), generator, start)  # Eq. 4

    def forward(self, patches: Tensor, dictionary: Tensor) -> Tensor:
        means = patches.mean(-1, keepdim=True)
        return self.learner.approximate(patches - means, dictionary) + means  # Eq. 17


class CrossScalePatches(nn.Module):
    """Σ w R xᵃ: a blend of the nearest patches in a smaller copy.

    Parameters
    ----------
    search : Search
        The nearest-neighbour back end.
    scale_gap, lobes : float and int
        a, and the lobes of the sinc that shrinks the image.
    pool_share : float
        The share of the copy's patches that is searched, the strongest edges first.
    neighbours, bandwidth : int and float
        p; and above 1, h in the weights exp(−SSD / 2h²).
    """

    def __init__(
        self,
        search: Search,
        scale_gap: float,
        lobes: int,
        pool_share: float,
        neighbours: int,
        bandwidth: float,
    ) -> None:
        super().__init__()
        require_above(1, scale_gap=scale_gap)
        require_above(0, bandwidth=bandwidth)
        require_count(lobes=lobes, neighbours=neighbours)
        require_share(pool_share=pool_share)
        self.search, self.scale_gap, self.lobes, self.pool_share = search, scale_gap, lobes, pool_share
        self.neighbours, self.bandwidth = neighbours, bandwidth
        self.shrink = SincResample(1 / scale_gap, lobes)

    def forward(self, patches: Tensor, image: Tensor, strength: Tensor) -> Tensor:
        """`strength` is the map of `image`'s edges."""
        size = math.isqrt(patches.shape[-1])
        rows, columns = scaled_shape(spatial_shape(image), 1 / self.scale_gap)
        shape = max(rows, size), max(columns, size)
        centres = strongest(F.interpolate(strength, shape, mode="bilinear"), self.pool_share)
        pool = gather_patches(self.shrink(image, shape), patches_around(centres, size, shape))
        index = self.search.index(pool.detach())
        return blend_neighbours(index, pool, patches, self.neighbours, self.bandwidth)  # Eqs. 6 and 7
