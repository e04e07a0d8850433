"""The noise level that sets a solver's weights. Each is (B, 1, 1, 1), the deviation in one channel."""

import math

import torch
from torch import Tensor

from ..blur import Blur
from ..networks.judge import JudgeNetwork
from ..networks.solver import in_type_of
from ..ops.noise import estimate_noise
from ..ops.windows import best_window
from ..priors.spectrum import SpectrumModel, block_for

_SPECTRUM_WINDOW = 768
_SMOOTHEST = 0.1  # the share of blocks that is measured where parts of the picture are sharp
_TRUSTED = 0.75  # the confidence from which a kernel's error is ignored
_WORST_KERNEL_NOISE = 0.025  # what a confidence of 0 adds


def white_noise(image: Tensor, blur: Blur) -> Tensor:
    """From the highest frequencies of 8×8 blocks. Sharp texture would count as noise, so it is avoided."""
    return estimate_noise(image, _SMOOTHEST) if blur.per_pixel else estimate_noise(image)


def judged_noise(image: Tensor, blur: Blur, judge: JudgeNetwork) -> Tensor:
    """By the judge, which also finds what JPEG hides. It is trained on pictures that are blurred all over."""
    if blur.per_pixel:
        return white_noise(image, blur)
    return in_type_of(judge, image).noise(image.detach().mean(1, keepdim=True)) * math.sqrt(image.shape[1])


def spectral_noise(image: Tensor, blur: Blur, floor: float) -> Tensor:
    """All that fills the zeros of the kernel's spectrum in the middle frequencies, where ringing arises."""
    if blur.per_pixel:
        return white_noise(image, blur)
    grey, taps = best_window(image.detach().mean(1, keepdim=True), _SPECTRUM_WINDOW), max(blur.taps)
    white, block = estimate_noise(grey).clamp_min(floor), block_for(grey, taps)
    if not blur.varies and block >= max(32, taps):
        gains = torch.linspace(0, 2, 5, device=image.device, dtype=image.dtype).exp2()
        model = SpectrumModel(grey, white, block, (0.05, 0.3))
        white = white * model.likeliest_noise(blur.kernel.detach(), gains).view(-1, 1, 1, 1)
    # A camera's noise is correlated between its channels, so their mean does not reduce it.
    return torch.maximum(estimate_noise(image), white * math.sqrt(image.shape[1]))


def with_kernel_error(noise: Tensor, confidence: Tensor | None) -> Tensor:
    """An uncertain kernel's error rings as noise does, so a low `confidence` (B,) adds to the `noise`."""
    if confidence is None:
        return noise
    doubt = (1 - confidence.to(noise) / _TRUSTED).clamp_min(0).view(-1, 1, 1, 1)
    return torch.hypot(noise, _WORST_KERNEL_NOISE * doubt)
