"""Periodic patterns that lie over a whole photo: a print's screen, textured paper, a sensor's mosaic.

They came after the blur, and deconvolution would amplify them. Each is a lattice of lines in the spectrum of
nearly every block of the frame, where a scene's own regular texture fills only some.
"""

import math
from itertools import combinations
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.borders import Canvas
from ..ops.filters import dilate
from ..ops.fourier import apply_filter, power, spatial_shape, transfer_function
from ..ops.spots import gaussian_blur
from ..solvers.margins import margin_correction

_BLOCK, _MAX_BLOCKS = 128, 6  # a block's side in pixels, and their number along a side
_FAINTEST = 0.15  # the share of the blocks that may lack a line
_RING, _MIN_PROMINENCE = 3, 5.0  # a line has so many times the power of any bin that lies so far from it
_MIN_AMPLITUDE = 0.003  # about one step of 8 bits
_MAX_AMPLITUDE = 0.65  # of one frequency in a sharp scene: that of black and white stripes
# In cycles a pixel. Print and brickwork have lines under the first. Above the second, stripes count too.
_COARSEST, _FINE = 0.07, 0.24
_WEAK = 0.05  # of the strongest line's power
_MODULATION = 2.0  # the sidebands' power, over that of a pattern which is proportional to the brightness
_MARGIN_STEPS = 8


class Screen(NamedTuple):
    pattern: Tensor  # (C, H, W)
    is_mosaic: bool  # with a period of two pixels: a raw file's colours


def find_screen(image: Tensor, kernel: Tensor | None = None) -> Screen | None:
    """Of (C, H, W). Reads back from the device.

    With a known `kernel` (B, h, w), only those lines count that are stronger than it lets any scene's be.
    """
    if min(spatial_shape(image)) < _BLOCK:
        return None
    faintest, usual = _block_spectra(image)
    around = _wrapped(usual, _RING).unfold(0, 2 * _RING + 1, 1).unfold(1, 2 * _RING + 1, 1)
    ring = torch.cat([around[..., :: 2 * _RING, :], around[..., :: 2 * _RING].mT], -2).amax((-2, -1))
    least = _MIN_AMPLITUDE**2 + (0 if kernel is None else _MAX_AMPLITUDE**2 * _passed(kernel.to(usual)))
    is_peak = (usual == around.amax((-2, -1))) & (usual > _MIN_PROMINENCE / 2 * ring)
    is_line = is_peak & (faintest > _MIN_PROMINENCE * ring) & (usual > least)
    is_line[0, 0] = False
    if not (bins := is_line.nonzero().tolist()):
        return None
    # A coarser period, as of windows or bricks, shows in the spacing of its harmonics.
    strong = _frequencies((is_peak & (usual > _WEAK * usual[is_line].max())).nonzero().tolist())
    if any(abs(one - other) < _COARSEST for one, other in combinations(strong, 2)):
        return None
    lines = _frequencies(bins)
    is_lattice = any(abs((line / lines[0]).imag) > 0.5 * abs(line / lines[0]) for line in lines)
    # Lines of text are stripes too, but theirs come with many harmonics.
    if not is_lattice and (len(lines) > 2 or abs(lines[0]) < _FINE):
        return None
    # The scene modulates the pattern, so each line has a copy of the scene's spectrum around it.
    copies = torch.stack([usual[*line] * usual.roll(line, (0, 1)) for line in bins]).sum(0) / usual[0, 0]
    wiener = (_MODULATION * copies / usual).clamp_max(1)
    is_mosaic = complex(-0.5, -0.5) in lines or {complex(-0.5), complex(0, -0.5)} <= set(lines)
    return Screen(_filtered(image, wiener), is_mosaic)


def _frequencies(bins: list[list[int]]) -> list[complex]:
    """In cycles a pixel, down and across as the real and the imaginary part."""
    return [complex(*((index / _BLOCK + 0.5) % 1 - 0.5 for index in place)) for place in bins]


def _block_spectra(image: Tensor) -> tuple[Tensor, Tensor]:
    """(block, block) each: a low quantile and the median of the blocks' power. A wave has its amplitude²."""
    strides = [max(_BLOCK // 4, (side - _BLOCK) // (_MAX_BLOCKS - 1)) for side in spatial_shape(image)]
    blocks = image.unfold(1, _BLOCK, strides[0]).unfold(2, _BLOCK, strides[1]).float().mean(0).flatten(0, 1)
    taper = torch.hann_window(_BLOCK, device=image.device)
    powers = power(torch.fft.fft2(blocks * (taper[:, None] * taper * (2 / taper.sum() ** 2)))) + 1e-12
    ordered = powers.permute(1, 2, 0).topk(len(powers) // 2 + 1, largest=False).values
    return ordered[..., int(_FAINTEST * len(powers))], ordered[..., -1]


def _passed(kernel: Tensor) -> Tensor:
    """The most power that `kernel` passes near each of a block's frequencies."""
    step = 2 * math.ceil(max(spatial_shape(kernel)) / _BLOCK)
    side = step * _BLOCK
    passed = power(torch.fft.fft2(kernel, s=(side, side))).amax(0)
    return dilate(_wrapped(passed, step)[None], step)[0, step:-step:step, step:-step:step]


def _filtered(image: Tensor, gain: Tensor) -> Tensor:
    """A mirrored margin would break the pattern's phase, so the margin is solved for."""
    canvas = Canvas.around(image[None], (_BLOCK // 2,) * 2)
    taps = torch.fft.fftshift(torch.fft.ifft2(gain).real)[1:, 1:].to(image)
    wiener = transfer_function(taps, canvas.shape).real.clamp(0, 1)
    outside, planes = 1 - canvas.embed(torch.ones_like(image[None, :1])), []
    for plane in image[None].split(1, 1):  # one by one, to spare a large photo's memory
        detail = canvas.embed(plane - gaussian_blur(plane, 0.5 / _COARSEST))
        detail = detail + margin_correction(detail, outside, 1 - wiener, _MARGIN_STEPS)
        planes.append(canvas.crop(apply_filter(detail, wiener))[0])
    return torch.cat(planes)


def _wrapped(spectrum: Tensor, margin: int) -> Tensor:
    return F.pad(spectrum[None], (margin,) * 4, mode="circular")[0]
