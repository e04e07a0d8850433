"""The shift between two kernels, or two images, by the peak of their cross-correlation."""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional as F

from .fourier import fast_size, power, spatial_shape


def best_shift(
    moving: Tensor,
    fixed: Tensor,
    steps: int = 8,
    weight: Callable[[Tensor, Tensor], Tensor] | None = None,
    reach: int | None = None,
) -> Tensor:
    """(B, 2): the move, down and across, that lays `moving` (B, h, w) on `fixed` (B, H, W).

    Each has its origin in its middle, at (h // 2, w // 2). The move is a multiple of 1 / `steps` pixels, and
    at most about `reach`. `weight` maps the squared frequency, in radians a pixel, and the power spectrum of
    `moving` to a weight on the cross-spectrum.
    """
    sides = (*spatial_shape(moving), *spatial_shape(fixed))
    side = fast_size(max(sides) + (min(max(sides[:2]), max(sides[2:])) if reach is None else reach))
    source, target = (_spectrum(part.detach(), side) for part in (moving, fixed))
    frequencies = 2 * math.pi * torch.fft.fftfreq(side, device=moving.device, dtype=moving.dtype)
    cross = target * source.conj()
    if weight is not None:
        cross = cross * weight(frequencies[:, None].square() + frequencies.square(), power(source))
    lags, correlation = (frequencies * (side / 2 / math.pi)).round(), torch.fft.ifft2(cross).real
    if reach is not None:
        correlation = correlation.masked_fill(
            torch.maximum(lags[:, None].abs(), lags.abs()) > reach, -math.inf
        )
    # The correlation near its peak, by a DFT at the fractional lags (Guizar-Sicairos et al. 2008).
    nearby = (
        lags[_peaks(correlation)][..., None] + torch.arange(-steps, steps + 1, device=lags.device) / steps
    )
    down, across = torch.exp(1j * nearby[..., None] * frequencies).unbind(1)
    return nearby.gather(2, _peaks((down @ cross @ across.mT).real)[..., None])[..., 0]


def rolled(images: Tensor, shifts: Tensor) -> Tensor:
    """`roll` of images (B, C, H, W), each by its own whole `shifts` (B, 2)."""
    for dim in (0, 1):
        side = images.shape[2 + dim]
        index = (torch.arange(side, device=images.device) - shifts[:, dim, None, None].long()) % side
        images = images.take_along_dim(index.unsqueeze(3 - dim), 2 + dim)
    return images


def _spectrum(values: Tensor, side: int) -> Tensor:
    height, width = spatial_shape(values)
    padded = F.pad(values, (0, side - width, 0, side - height))
    return torch.fft.fft2(padded.roll((-(height // 2), -(width // 2)), (-2, -1)))


def _peaks(tables: Tensor) -> Tensor:
    """(B, 2): the row and the column of each table's maximum."""
    place = tables.flatten(1).argmax(1)
    return torch.stack([place // tables.shape[-1], place % tables.shape[-1]], 1)
