"""Simulated errors of kernel estimation, and their measure."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.fourier import gradient_power, power, transfer_function
from ..ops.kernels import normalise, offsets, prune, shift_kernel
from ..ops.registration import best_shift
from ..ops.spots import disc_kernel, gaussian_blur
from .dice import Dice
from .optics import Exposure

_GRID = (96, 96)
LARGEST_KERNEL = 95


def spoil(kernel: Tensor, severity: float, dice: Dice) -> Tensor:
    """`kernel` (s, s) as an estimator might return it. A `severity` of 0.2 is good, and 1 a failure."""
    size = min(LARGEST_KERNEL, kernel.shape[-1] + 2 * math.ceil(2 + 0.2 * severity * kernel.shape[-1]))
    taps = F.pad(kernel, ((size - kernel.shape[-1]) // 2,) * 4)[None, None]

    def field(channels: int, cells: int) -> Tensor:
        return F.interpolate(dice.randn(1, channels, cells, cells), (size, size), mode="bicubic")

    if dice.chance(0.6):  # the blur of another part of the frame
        affine = torch.eye(2, 3) + 0.3 * severity * dice.randn(2, 3) * torch.tensor([1.0, 1.0, 0.0])
        grid = F.affine_grid(affine[None], [1, 1, size, size], align_corners=False)
        grid = grid + 0.08 * severity * field(2, 4).permute(0, 2, 3, 1)
        taps = F.grid_sample(taps, grid, "bicubic", align_corners=False).clamp_min(0)
    taps = (
        taps ** math.exp(0.5 * severity * dice.uniform(-1, 1))
        * (severity * dice.uniform(0, 1) * field(1, 6)).exp()
    )
    if dice.chance(0.5 * severity):  # an end that the frame cut off
        angle, place = dice.uniform(0, 2 * math.pi), offsets(size, kernel)
        taps = taps * (math.cos(angle) * place[:, None] + math.sin(angle) * place < dice.uniform(0, size / 5))
    if dice.chance(0.3 * severity):  # an echo of a repeating pattern
        taps = taps + dice.uniform(0.1, 0.6) * taps.roll(
            [round(dice.uniform(-1, 1) * size / 4) for _ in "yx"], (2, 3)
        )
    if dice.chance(0.6):  # a long trail may come from a coarser level
        taps = gaussian_blur(taps, dice.uniform(0.3, (0.55 + 0.9 * severity) * max(1.0, size / 45)))
    taps = normalise(taps)
    if dice.chance(0.4 * severity):  # half-way to the answer "no blur"
        taps = torch.lerp(
            taps, disc_kernel(torch.tensor([dice.uniform(0.6, 2.5)]), size)[None], dice.uniform(0.1, 0.7)
        )
    grain = gaussian_blur(dice.randn(1, 1, size, size), dice.uniform(0.4, 1.0))
    near = gaussian_blur(taps, 1.5)
    noisy = taps + severity * dice.uniform(0, 1) * grain * (near + 0.25 * dice.uniform(0, 1) * near.max())
    return prune(noisy[0].clamp_min(0), dice.uniform(0.005, 0.03 + 0.12 * severity))[0]


def unrelated(longest: float, dice: Dice) -> Tensor:
    """(s, s): a failed estimate: a blob, or a trail unrelated to the true one."""
    if dice.chance(0.5):
        radius = dice.log_uniform(0.9, max(1.0, longest / 6))
        return disc_kernel(
            torch.tensor([radius]), 2 * math.ceil(1.7 * radius) + 1, dice.uniform(1, 1 + radius)
        )[0]
    return spoil(Exposure.draw(dice, longest).kernels(_GRID)[0, 0], dice.uniform(0.1, 1), dice)


def estimate_of(kernel: Tensor, longest: float, failures: float, dice: Dice) -> Tensor:
    """A stand-in for an estimator's answer: near `kernel`, or with the chance `failures` far off."""
    if dice.chance(failures):
        return kernel.flip(0, 1) if dice.chance(0.2) else unrelated(longest, dice)
    return spoil(kernel, dice.log_uniform(0.12, 1.0), dice)


def misjudged(value: float, spread: float, dice: Dice) -> float:
    """`value` with a log-normal error."""
    return value * math.exp(spread * float(dice.randn(1)))


def aligned(estimate: Tensor, truth: Tensor) -> tuple[Tensor, Tensor]:
    """`estimate` (B, s, s), moved so that its result lies on the sharp image, and its error (B,).

    The error is ‖estimate − truth‖ / ‖truth‖ after smoothing by a pixel, and at most 1. A good estimate
    has about 0.2, and a failure 0.7 or more.
    """
    # This weight gives the correlation of a natural image with its Wiener restoration.
    shift = best_shift(estimate, truth, 16, lambda f2, gain: 1 / ((gain + 0.03 * f2) * (f2 + 0.02)), reach=19)
    moved = normalise(shift_kernel(F.pad(estimate, ((LARGEST_KERNEL - estimate.shape[-1]) // 2,) * 4), shift))
    found, true = (transfer_function(kernel, _GRID) for kernel in (moved, truth))
    smoothing = (-gradient_power(_GRID, truth)).exp()
    misfit, energy = ((power(spectrum) * smoothing).sum((1, 2)) for spectrum in (found - true, true))
    return moved, (misfit / energy).sqrt().clamp_max(1)
