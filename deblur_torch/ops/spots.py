"""Kernels in closed form: a Gaussian, a disc, and the trail of a moving spot."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from .convolution import convolve
from .kernels import normalise, offsets


def trail_kernel(path: Tensor, size: int, width: float) -> Tensor:
    """(..., size, size): a Gaussian spot of `width` pixels along `path` (..., n, 2), as (row, column)."""
    spots = (-0.5 * ((offsets(size, path) - path[..., None]) / width).square()).clamp_min(-40).exp()
    rows, columns = (spots / spots.sum(-1, keepdim=True)).unbind(-2)
    kernel = rows.mT @ columns
    return normalise(kernel * (kernel > 1e-4 * kernel.amax((-2, -1), keepdim=True)))


def disc_kernel(radii: Tensor, size: int, rim: float = 1.0) -> Tensor:
    """(n, size, size): the circles of confusion of `radii` (n,), whose edges fade over `rim` pixels."""
    place = offsets(size, radii)
    inside = (radii[:, None, None] - torch.hypot(place[:, None], place)) / rim + 0.5
    return normalise(inside.clamp(0, 1))


def gaussian_blur(image: Tensor, sigma: float) -> Tensor:
    """(B, C, H, W) with its borders repeated. Shifted sums, which a GPU does not round to TF32."""
    radius = max(1, math.ceil(2.5 * sigma))
    bell = torch.exp(-0.5 * (offsets(2 * radius + 1, image)[None] / sigma).square())
    bell, padded = bell / bell.sum(), F.pad(image, (radius,) * 4, mode="replicate")
    return convolve(convolve(padded, bell, "valid"), bell.T, "valid")


def spread(kernel: Tensor) -> Tensor:
    """(...,): the root of a kernel's mean squared distance from its centroid, in pixels."""
    variance = kernel.new_zeros(kernel.shape[:-2])
    for profile in (kernel.sum(-1), kernel.sum(-2)):
        place = offsets(profile.shape[-1], kernel)
        variance = variance + profile @ place.square() - (profile @ place).square()
    return variance.clamp_min(0).sqrt()
