"""Structural similarity (Wang et al. 2004) and its multi-scale form (Wang et al. 2003), on (C, H, W)."""

import numpy as np
import scipy  # its submodules load on first use
from torch import Tensor

RADIUS, _SIGMA = 5, 1.5  # of the Gaussian window
_LUMINANCE_FLOOR, _CONTRAST_FLOOR = 0.01**2, 0.03**2
_SCALE_EXPONENTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)  # the finest scale first
_CDF_97 = (0.026748757, -0.016864118, -0.078223267, 0.266864118, 0.602949018)  # the low-pass, to its middle


def ssim(image: Tensor, sharp: Tensor) -> float:
    """The mean of `ssim_map`."""
    return float(ssim_map(image, sharp).mean())


def ssim_map(image: Tensor, sharp: Tensor, as_volume: bool = False) -> np.ndarray:
    """At each pixel with a whole window; or `as_volume` at all, with a window that also spans channels."""
    x, y = image.detach().cpu().numpy(), sharp.detach().cpu().numpy()
    luminance, *variances, covariance = _statistics(x, y, as_volume)
    return luminance * (2 * covariance + _CONTRAST_FLOOR) / (sum(variances) + _CONTRAST_FLOOR)


def multiscale_ssim(image: Tensor, sharp: Tensor) -> float:
    """As the MeTriX MuX package has it: a 9/7 pyramid, and contrast and structure averaged separately."""
    product, x, y = 1.0, image.detach().cpu().numpy(), sharp.detach().cpu().numpy()
    for scale, exponent in enumerate(_SCALE_EXPONENTS):
        if scale:
            x, y = _halved(x), _halved(y)
        luminance, first, second, covariance = _statistics(x, y)
        deviations = np.sqrt((first * second).clip(0))
        contrast = (2 * deviations + _CONTRAST_FLOOR) / (first + second + _CONTRAST_FLOOR)
        structure = (covariance + _CONTRAST_FLOOR / 2) / (deviations + _CONTRAST_FLOOR / 2)
        product *= abs(float(contrast.mean() * structure.mean())) ** exponent
    return product * abs(float(luminance.mean())) ** exponent


def _statistics(x: np.ndarray, y: np.ndarray, as_volume: bool = False) -> tuple[np.ndarray, ...]:
    """The luminance term, both local variances and the covariance. A tiny image gets a smaller window."""
    height, width = x.shape[1:]
    radius = min(RADIUS, (min(height, width) - 1) // 2)

    def mean(planes: np.ndarray) -> np.ndarray:
        if as_volume:
            return scipy.ndimage.gaussian_filter(planes, _SIGMA, mode="nearest", radius=RADIUS)
        means = scipy.ndimage.gaussian_filter(planes, _SIGMA, radius=radius, axes=(1, 2))
        return means[:, radius : height - radius, radius : width - radius]

    mean_x, mean_y = mean(x), mean(y)
    product, power_x, power_y = mean_x * mean_y, mean_x**2, mean_y**2
    luminance = (2 * product + _LUMINANCE_FLOOR) / (power_x + power_y + _LUMINANCE_FLOOR)
    return luminance, mean(x * x) - power_x, mean(y * y) - power_y, mean(x * y) - product


def _halved(image: np.ndarray) -> np.ndarray:
    taps = (*_CDF_97, *_CDF_97[-2::-1])
    rows = scipy.ndimage.correlate1d(image, taps, 1, mode="reflect")[:, ::2]
    return scipy.ndimage.correlate1d(rows, taps, 2, mode="reflect")[..., ::2]
