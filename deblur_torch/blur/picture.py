"""A blur as a colour picture."""

import math

import torch
from torch import Tensor

from ..ops.fourier import Shape
from ..ops.kernels import normalise, offsets
from .base import Blur

_LONGEST_SIDE, _MAX_VALUES = 128, 2**25
_MIN_SPREAD = 2.0  # pixels; a smaller blur is never drawn at full brightness


def blur_picture(blur: Blur, shape: Shape) -> Tensor:
    """(B, 3, h, w) of up to 128 px over a frame of `shape`, from the second moments of the local kernels.

    The hue is the direction, red for horizontal. The brightness is the size relative to the image's largest,
    so sharp parts are black. A round blur is grey.
    """
    longest = min(_LONGEST_SIDE, max(shape), math.isqrt(_MAX_VALUES // math.prod(blur.taps)))
    rows, columns = (max(1, round(side * longest / max(shape))) for side in shape)
    kernels = normalise(blur.on_grid((rows, columns)).detach().clamp_min(0))
    taps = torch.complex(
        *torch.meshgrid(*(offsets(n, kernels) for n in kernels.shape[:-3:-1]), indexing="xy")
    )
    centre = (kernels * taps).sum((-2, -1))
    variance = ((kernels * taps.abs().square()).sum((-2, -1)) - centre.abs().square()).clamp_min(1e-6)
    elongation = ((kernels * taps.square()).sum((-2, -1)) - centre.square()) / variance  # at twice the angle
    phases = torch.arange(3, device=kernels.device)[:, None, None] * (2 * math.pi / 3)
    colour = 1 - elongation.abs()[:, None] * (1 - (elongation.angle()[:, None] + phases).cos()) / 2
    size = (variance / variance.amax((1, 2), keepdim=True).clamp_min(_MIN_SPREAD**2)).sqrt()
    return (colour * size[:, None]).clamp(0, 1)
