"""How much fine detail a blurred photo has: where its spectrum meets the noise, and its edges' width."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.fourier import power

_BLOCK, _MAX_BLOCKS = 32, 32  # a block's side in pixels, and their number along a side
# In cycles a pixel: where edges are strong, where halving starts to lose detail, and the highest frequencies.
_BANDS = ((0.05, 0.11), (0.18, 0.27), (0.27, 0.38), (0.38, 0.55))
_MIN_SNR = 3.0  # edges with less power over the grain show nothing in a band
_MAX_GRAIN = 0.03  # of the photo's variance; flat blocks with more power are texture
_MIN_DETAIL = 5e-4  # of the photo's variance
_LAG, _MAX_RISE = 8, 1 / 3  # a wide edge makes less than this share of its rise over 8 pixels in one


def detail_scales(photos: Tensor, largest: int) -> list[int]:
    """For each of (B, C, H, W): by which power of 2, up to `largest`, it can be reduced. Reads back."""
    halvings = max(1, min(largest, min(photos.shape[2:]) // _BLOCK)).bit_length() - 1
    if not halvings:
        return [1] * len(photos)
    grey, lacks = photos.float().mean(1, keepdim=True), []
    for _ in range(halvings):
        lacks.append(fine_detail(grey) < _MIN_DETAIL)
        grey = F.avg_pool2d(grey, 2)
    return [2**count for count in torch.stack(lacks).cumprod(0).sum(0).tolist()]


def fine_detail(grey: Tensor) -> Tensor:
    """(B,): the power that halving `grey` (B, 1, H, W) would lose at its edges, relative to its variance.

    Grain that is coarser than the pixels, as demosaicing and denoising leave it, is measured in the flattest
    blocks and does not count. White noise does, since it shows that the photo was made at this resolution.
    """
    strides = [
        max(_BLOCK // 2, 8 * math.ceil((side - _BLOCK) / (8 * (_MAX_BLOCKS - 1)))) for side in grey.shape[2:]
    ]
    blocks = grey[:, 0].unfold(1, _BLOCK, strides[0]).unfold(2, _BLOCK, strides[1]).flatten(1, 2)
    powers = _band_powers(blocks)
    ranked = powers.take_along_dim(powers[..., :1].argsort(dim=1, stable=True), 1)
    edges, flat = (
        ranked[:, -max(1, blocks.shape[1] // 6) :].mean(1),
        ranked[:, : blocks.shape[1] // 3].mean(1),
    )
    variance = blocks.var((1, 2, 3)).clamp_min(1e-4)
    grain = (flat[:, 1:3].mean(1) - flat[:, 3]).clamp_min(0)
    return edges[:, 1:3].mean(1) / variance - (_MIN_SNR * grain / variance).clamp_max(_MAX_GRAIN)


def has_wide_edges(grey: Tensor) -> bool:
    """Whether the strongest edges of (1, 1, H, W) rise over several pixels, as under any long blur."""

    def rise(down: int, across: int) -> Tensor:
        return (grey - grey.roll((down, across), (2, 3)))[..., _LAG:, _LAG:-_LAG].norm(4)

    directions = (0, 1), (1, 0), (1, 1), (1, -1)
    shares = [rise(down, across) / rise(_LAG * down, _LAG * across) for down, across in directions]
    return bool(torch.stack(shares).mean() < _MAX_RISE)


def _band_powers(blocks: Tensor) -> Tensor:
    """(B, n, bands): the mean periodogram of `blocks` (B, n, side, side) in each band."""
    taper = torch.hann_window(_BLOCK + 1, device=blocks.device)[1:]
    window = taper[:, None] * taper
    tapered = (blocks - (blocks * window).sum((2, 3), keepdim=True) / window.sum()) * window
    rows, columns = (freq(_BLOCK, device=blocks.device) for freq in (torch.fft.fftfreq, torch.fft.rfftfreq))
    radius = torch.hypot(rows[:, None], columns).flatten()
    bands = torch.stack([(radius >= low) & (radius < high) for low, high in _BANDS], 1).float()
    return power(torch.fft.rfft2(tapered)).flatten(2) @ (bands / (bands.sum(0) * window.square().sum()))
