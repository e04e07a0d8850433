"""Keeping clipped lights out of the estimation."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.clipping import CLIPPED
from ..ops.filters import box_mean, dilate, keep_above

_CELL = 4  # the masks are smooth, so they are made on cells of this many pixels
_SURROUNDINGS = 8  # cells
_MIN_CONTRAST = 0.25
_MIN_KEPT = 0.3


def without_highlights(image: Tensor, grey: Tensor, margin: int | None) -> Tensor:
    """`grey`, faded into its surroundings within `margin` pixels of a clipped light.

    A clipped light's trail is evenly bright whatever the kernel, and outweighs every other edge.
    A lamp is clipped in some channel and far above its surroundings; white paper and sky are not.
    """
    if margin is None:
        return grey
    small = F.avg_pool2d(grey, _CELL, ceil_mode=True)
    brightest = F.max_pool2d(image.amax(1, keepdim=True), _CELL, ceil_mode=True)
    lamps = keep_above(brightest, CLIPPED) * keep_above(small - box_mean(small, _SURROUNDINGS), _MIN_CONTRAST)
    reach = max(1, margin // _CELL)
    # A large light's middle does not stand out, but it is clipped and next to its rim.
    lamps = keep_above(brightest, CLIPPED) * dilate(lamps, 2 * _SURROUNDINGS)
    kept = 1 - box_mean(box_mean(dilate(lamps, reach), max(1, reach // 2)), 1)
    kept = torch.maximum(kept, 1 - keep_above(kept.mean((1, 2, 3), keepdim=True), _MIN_KEPT))
    weights = kept.square() + 1e-4 * (1 - lamps) + 1e-8
    wide = [
        box_mean(box_mean(values, 2 * _SURROUNDINGS), _SURROUNDINGS) for values in (small * weights, weights)
    ]
    maps = F.interpolate(torch.cat([wide[0] / wide[1], kept], 1), scale_factor=_CELL, mode="bilinear")
    fill, kept = maps[..., : grey.shape[-2], : grey.shape[-1]].split(1, 1)
    return torch.lerp(fill, grey, kept)
