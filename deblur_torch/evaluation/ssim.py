"""Structural similarity (Wang et al. 2004) and its multi-scale form (Wang et al. 2003), on (C, H, W)."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

RADIUS, _SIGMA = 5, 1.5  # of the Gaussian window
_LUMINANCE_FLOOR, _CONTRAST_FLOOR = 0.01**2, 0.03**2
_SCALE_EXPONENTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)  # the finest scale first
_CDF_97 = (0.026748757, -0.016864118, -0.078223267, 0.266864118, 0.602949018)  # the low-pass, to its middle


def ssim(image: Tensor, sharp: Tensor) -> float:
    """The mean of `ssim_map`."""
    return float(ssim_map(image, sharp).mean())


def ssim_map(image: Tensor, sharp: Tensor, across_channels: bool = False) -> Tensor:
    """At each pixel with a whole window. The window can also span the channels, with their ends repeated."""
    luminance, *variances, covariance = _statistics(image, sharp, across_channels)
    return luminance * (2 * covariance + _CONTRAST_FLOOR) / (sum(variances) + _CONTRAST_FLOOR)


def multiscale_ssim(image: Tensor, sharp: Tensor) -> float:
    """As the MeTriX MuX package has it: a 9/7 pyramid, and contrast and structure averaged separately."""
    product = 1.0
    for scale, exponent in enumerate(_SCALE_EXPONENTS):
        if scale:
            image, sharp = _halved(image), _halved(sharp)
        luminance, first, second, covariance = _statistics(image, sharp)
        deviations = (first * second).clamp_min_(0).sqrt_()
        contrast = (2 * deviations + _CONTRAST_FLOOR) / (first + second + _CONTRAST_FLOOR)
        structure = (covariance + _CONTRAST_FLOOR / 2) / (deviations + _CONTRAST_FLOOR / 2)
        product *= abs(float(contrast.mean() * structure.mean())) ** exponent
    return product * abs(float(luminance.mean())) ** exponent


def _statistics(x: Tensor, y: Tensor, across_channels: bool = False) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The luminance term, both local variances and the covariance. A tiny image gets a smaller window."""
    taps = _gaussian(min(RADIUS, (min(x.shape[1:]) - 1) // 2))

    def mean(planes: Tensor) -> Tensor:
        planes = torch.stack([_correlate(_correlate(plane, taps, 0), taps, 1) for plane in planes])
        return _correlate(_padded(planes, RADIUS, "edge", 0), taps, 0) if across_channels else planes

    mean_x, mean_y = mean(x), mean(y)
    product, power_x, power_y = mean_x * mean_y, mean_x.square(), mean_y.square()
    luminance = (2 * product + _LUMINANCE_FLOOR) / (power_x + power_y + _LUMINANCE_FLOOR)
    return luminance, mean(x * x) - power_x, mean(y * y) - power_y, mean(x * y) - product


def _gaussian(radius: int) -> list[float]:
    taps = [math.exp(-((place / _SIGMA) ** 2) / 2) for place in range(-radius, radius + 1)]
    return [tap / sum(taps) for tap in taps]


def _halved(image: Tensor) -> Tensor:
    taps = (*_CDF_97, *_CDF_97[-2::-1])
    image = _correlate(_padded(image, len(taps) // 2, "symmetric", 1), taps, 1)[:, ::2]
    return _correlate(_padded(image, len(taps) // 2, "symmetric", 2), taps, 2)[..., ::2].contiguous()


def _padded(values: Tensor, margin: int, mode: str, dim: int) -> Tensor:
    places = np.pad(np.arange(values.shape[dim]), margin, mode)  # type: ignore[call-overload]
    return values.index_select(dim, torch.from_numpy(places).to(values.device))


def _correlate(values: Tensor, taps: Sequence[float], dim: int) -> Tensor:
    """Without padding. Shifted sums are quicker than a convolution on a CPU, and a GPU keeps them in full."""
    length = values.shape[dim] - len(taps) + 1
    total = taps[0] * values.narrow(dim, 0, length)
    for place, tap in enumerate(taps[1:], 1):
        total.add_(values.narrow(dim, place, length), alpha=tap)
    return total
