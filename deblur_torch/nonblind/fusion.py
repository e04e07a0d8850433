"""A matched reference's detail, in the frequencies that the blur has erased."""

import torch
from torch import Tensor

from ..ops.filters import box_mean
from .iterative import regularised_inverse
from .tile import Tile

# Of a Wiener filter, on gradients and on values. What it passes is taken from the photo.
_PASSBAND = (0.3, 1e-3)


def fused(tile: Tile, restored: Tensor, share: Tensor) -> Tensor:
    """`restored`, moved by `share` towards the tile's guide where that is trusted, in the blur's null space.

    The guide's errors of shading and position lie mostly in the low frequencies, so those are the photo's.
    """
    if tile.guide is None:
        return restored
    trust = share * box_mean(tile.guide.weight, 4)
    change = tile.canvas.embed(trust * (tile.guide.image - tile.canvas.crop(restored)))
    on_gradients, on_values = (torch.full_like(tile.noise, value) for value in _PASSBAND)
    passed = regularised_inverse(
        tile.blur, tile.blur(change), None, on_gradients, on_values, 0, tile.cg_iterations
    )
    return restored + change - passed
