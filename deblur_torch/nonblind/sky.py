"""Point sources on a faint sky, where any linear filter leaves dark rings."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.clipping import ABOVE_WHITE
from ..ops.filters import opening
from ..ops.fourier import spatial_shape

_CELL = 8
_REACH = 3  # cells; brighter patches that are smaller than this are sources, not sky
_STARRY = (30.0, 60.0)  # the brightest source over the sky's unevenness; photos stay under the first


class Sky(NamedTuple):
    floor: Tensor  # (B, C, H, W)
    unevenness: Tensor  # (B, 1, 1, 1): how far two thirds of the picture rise above the floor
    starry: Tensor  # (B, 1, 1, 1): 1 for a field of point sources, and 0 for a photo

    @classmethod
    def under(cls, image: Tensor) -> "Sky":
        image = image.detach().clamp_max(ABOVE_WHITE)  # one bright lamp does not make a star field
        cells = F.avg_pool2d(image, _CELL, ceil_mode=True)
        sky = opening(cells, _REACH)
        above = (cells - sky).flatten(1)
        unevenness = above.kthvalue(max(1, above.shape[1] * 2 // 3), 1).values
        floor = F.interpolate(sky, spatial_shape(image), mode="bilinear")
        relief = image - floor
        # An edge between two plain areas is no source: the image dips below the floor as far as it rises.
        height = relief.amax((1, 2, 3))
        dips = -F.avg_pool2d(relief, 2, ceil_mode=True).amin((1, 2, 3))
        unevenness = torch.maximum(unevenness, dips / 4).clamp_min(1e-6)
        starry = ((height / unevenness - _STARRY[0]) / (_STARRY[1] - _STARRY[0])).clamp(0, 1)
        return cls(floor, unevenness.view(-1, 1, 1, 1), starry.view(-1, 1, 1, 1))
