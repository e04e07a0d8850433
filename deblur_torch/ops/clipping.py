"""Saturated pixels, and values above white."""

import torch
from torch import Tensor

from .filters import keep_above

CLIPPED = 0.98  # values from here up may have been cut off by the sensor
ABOVE_WHITE = 1.25  # more than noise can add to white
_HDR_PEAK = 2.0


def saturated(image: Tensor) -> Tensor:
    """1 on the values that the sensor may have clipped. One above white is a measurement."""
    return keep_above(image, CLIPPED) * (1 - keep_above(image, 1.001))


def one_sided(residual: Tensor, clipped: Tensor) -> Tensor:
    """`residual` = y − Kx without its negative part where `clipped` is 1, since y is a lower bound there."""
    return torch.addcmul(residual, clipped, residual.clamp_max(0), value=-1)


def is_hdr(image: Tensor) -> Tensor:
    """(B, 1, 1, 1): whether an image has lights far above white."""
    return image.detach().amax((1, 2, 3), keepdim=True) > _HDR_PEAK
