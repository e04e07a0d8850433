"""Denoising a whole image with a patch mixture."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.fourier import spatial_shape
from ..ops.patches import Patches
from .mixture import PatchMixture

_PATCHES_AT_ONCE = 1 << 18
_SHIFT_RATES = (0.7549, 0.5698)  # the plastic ratio's: successive shifts spread evenly over a cell


def denoise_patches(
    mixture: PatchMixture, image: Tensor, noise: Tensor, stride: int, rank: int | None, turn: int
) -> Tensor:
    """The mean of the denoised patches of a periodic image, for white `noise` (B, 1, 1, 1).

    The grid of patches moves with `turn`, and each patch fades out towards its rim, so that a large
    `stride` leaves no blocks.
    """
    size, (height, width) = mixture.patch_size, spatial_shape(image)
    top, left = (size - 1 + int(turn * rate % 1 * stride) for rate in _SHIFT_RATES)
    padded = F.pad(image, (left, size + stride, top, size + stride), mode="circular")
    profile = torch.sin((torch.arange(size, device=image.device, dtype=image.dtype) + 0.5) * (math.pi / size))
    fade, cutter = (profile[:, None] * profile).flatten(), Patches(size, stride)
    rows = stride * max(1, _PATCHES_AT_ONCE * stride // padded.shape[-1])
    total = torch.zeros_like(padded)
    for start in range(0, top + height, rows):
        band = (..., slice(start, start + rows + size - 1), slice(None))
        shape = spatial_shape(padded[band])
        patches = cutter(padded[band].flatten(0, 1)[:, None]).view(len(image), -1, size * size)
        means = patches.mean(-1, keepdim=True)
        clean = (mixture.denoise(patches - means, noise[:, 0].square(), rank) + means) * fade
        total[band] += cutter.adjoint(clean.view(len(image) * image.shape[1], -1, size * size), shape).view(
            *image.shape[:2], *shape
        )
    cover = F.pad(profile, (0, -size % stride)).view(-1, stride).sum(0)
    down, across = (
        cover[torch.arange(first, first + n, device=image.device) % stride]
        for first, n in ((top, height), (left, width))
    )
    return total[..., top : top + height, left : left + width] / (down[:, None] * across)
