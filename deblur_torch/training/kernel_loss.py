"""How wrong a kernel is, in a form that can be differentiated and needs no picture."""

import math

import torch
from torch import Tensor

from ..methods.batches import common_frame
from ..ops.fourier import fast_size, power

_WIENER_WEIGHT = 0.02  # the noise's power over the gradients', for a usual photo with 1% noise
_FALL_OFF = 2.4  # the exponent of a photo's power law, with its lens
_LOWEST_FREQUENCY = 0.02  # cycles a pixel, below which the power law levels off
_SMOOTHING = 0.7  # pixels
_SHIFTS = torch.linspace(-1, 1, 17)


def kernel_errors(kernel: Tensor, truth: Tensor, smoothed_by: float = _SMOOTHING) -> tuple[Tensor, Tensor]:
    """(B,) each, for kernels (B, s, s) and (B, t, t) after the best shift, which no photo reveals.

    The first is the error ratio of a Wiener filter, expected over scenes with a power-law spectrum.
    The second is ‖kernel − truth‖² / ‖truth‖², after smoothing by so many pixels.
    """
    found, true, frequencies = _spectra(kernel, truth)
    squared = frequencies[:, None].square() + frequencies.square()
    smoothing = (-squared * smoothed_by**2 / 2).exp()
    down, across = best_shift(kernel.detach(), truth).T[..., None, None]
    found = found * torch.exp(-1j * (down * frequencies[:, None] + across * frequencies))
    scene = (squared + (2 * math.pi * _LOWEST_FREQUENCY) ** 2) ** (-_FALL_OFF / 2)

    def wiener_error(assumed: Tensor) -> Tensor:
        inverse = assumed.conj() / (power(assumed) + _WIENER_WEIGHT / scene)
        return (scene * power(1 - inverse * true) + _WIENER_WEIGHT * power(inverse)).sum((1, 2))

    distance = (power(found - true) * smoothing).sum((1, 2)) / (power(true) * smoothing).sum((1, 2))
    return wiener_error(found) / wiener_error(true), distance


def best_shift(kernel: Tensor, truth: Tensor) -> Tensor:
    """(B, 2): the move, to an eighth of a pixel, that lays `kernel` on `truth`."""
    found, true, frequencies = _spectra(kernel, truth)
    smoothing = (-frequencies.square() * _SMOOTHING**2 / 2).exp()
    cross, side = true * found.conj() * smoothing[:, None] * smoothing, len(frequencies)
    whole = torch.fft.ifft2(cross).real.flatten(1).argmax(1)
    places = (torch.stack([whole // side, whole % side], 1) + side // 2) % side - side // 2
    nearby = places[..., None] + _SHIFTS.to(frequencies)
    down, across = torch.exp(1j * nearby[..., None] * frequencies).unbind(1)
    best = (down @ cross @ across.mT).real.flatten(1).argmax(1)
    return nearby.gather(2, torch.stack([best // len(_SHIFTS), best % len(_SHIFTS)], 1)[..., None])[..., 0]


def _spectra(kernel: Tensor, truth: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Both, centred in one frame; and its frequencies in radians a pixel."""
    both = common_frame([kernel, truth])
    side = fast_size(both.shape[-1] + 12)
    frequencies = 2 * math.pi * torch.fft.fftfreq(side, device=kernel.device, dtype=kernel.dtype)
    found, true = torch.fft.fft2(both, s=(side, side)).chunk(2)
    return found, true, frequencies
