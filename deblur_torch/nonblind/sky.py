"""Point sources on a faint sky, where any linear filter leaves dark rings."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.filters import opening
from ..ops.fourier import spatial_shape

_CELL = 8
_REACH = 3  # cells; brighter patches that are smaller than this are sources, not sky
_STARRY = (30.0, 60.0)  # the brightest source over the sky's unevenness: no photo has the first


def sky_floor(image: Tensor) -> tuple[Tensor, Tensor]:
    """The sky under (B, C, H, W), and (B, 1, 1, 1): 1 for a field of point sources, and 0 for a photo."""
    image = image.detach()
    cells = F.avg_pool2d(image, _CELL, ceil_mode=True)
    sky = opening(cells, _REACH)
    above = (cells - sky).flatten(1)
    unevenness = above.kthvalue(max(1, above.shape[1] * 2 // 3), 1).values
    floor = F.interpolate(sky, spatial_shape(image), mode="bilinear")
    relief = image - floor
    # An edge between two plain areas is no source: there the image dips below the floor as far as it rises.
    height = relief.amax((1, 2, 3))
    dips = -F.avg_pool2d(relief, 2, ceil_mode=True).amin((1, 2, 3))
    ratio = height / torch.maximum(unevenness, dips / 4).clamp_min(1e-6)
    return floor, ((ratio - _STARRY[0]) / (_STARRY[1] - _STARRY[0])).clamp(0, 1).view(-1, 1, 1, 1)
