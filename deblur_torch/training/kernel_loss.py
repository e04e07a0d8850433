"""Differentiable errors of a kernel against the true one, which need no picture."""

import math

import torch
from torch import Tensor

from ..ops.fourier import fast_size, power
from ..ops.registration import best_shift
from ..pipeline.batches import common_frame

_WIENER_WEIGHT = 0.02  # the noise's power over the gradients', for a usual photo with 1% noise
_FALL_OFF = 2.4  # the exponent of a photo's power law, with its lens
_LOWEST_FREQUENCY = 0.02  # cycles a pixel, below which the power law levels off
_SMOOTHING = 0.7  # pixels


def kernel_errors(kernel: Tensor, truth: Tensor, smoothed_by: float = _SMOOTHING) -> tuple[Tensor, Tensor]:
    """(B,) each, for kernels (B, s, s) and (B, t, t) after their best alignment.

    The first is the error ratio of a Wiener filter, expected over scenes with a power-law spectrum.
    The second is ‖kernel − truth‖² / ‖truth‖², after smoothing by so many pixels.
    """
    both = common_frame([kernel, truth])
    side = fast_size(both.shape[-1] + 12)
    frequencies = 2 * math.pi * torch.fft.fftfreq(side, device=kernel.device, dtype=kernel.dtype)
    found, true = torch.fft.fft2(both, s=(side, side)).chunk(2)
    squared = frequencies[:, None].square() + frequencies.square()
    smoothing = (-squared * smoothed_by**2 / 2).exp()
    down, across = kernel_shift(kernel, truth).T[..., None, None]
    found = found * torch.exp(-1j * (down * frequencies[:, None] + across * frequencies))
    scene = (squared + (2 * math.pi * _LOWEST_FREQUENCY) ** 2) ** (-_FALL_OFF / 2)

    def wiener_error(assumed: Tensor) -> Tensor:
        inverse = assumed.conj() / (power(assumed) + _WIENER_WEIGHT / scene)
        return (scene * power(1 - inverse * true) + _WIENER_WEIGHT * power(inverse)).sum((1, 2))

    distance = (power(found - true) * smoothing).sum((1, 2)) / (power(true) * smoothing).sum((1, 2))
    return wiener_error(found) / wiener_error(true), distance


def kernel_shift(kernel: Tensor, truth: Tensor) -> Tensor:
    """(B, 2): the move that lays `kernel` on `truth`, when both are slightly smoothed."""
    return best_shift(kernel, truth, weight=lambda squared, _: (-squared * _SMOOTHING**2 / 2).exp())
