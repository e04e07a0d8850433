"""Compare a result with the sharp image at their best shift, which blind deblurring cannot know."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.fourier import fast_size

_STEPS_PER_PIXEL = 4


def align(result: Tensor, sharp: Tensor, border: int, reach: int = 5) -> tuple[Tensor, Tensor]:
    """Both (C, H, W) images less `border`, with `result` moved by the quarter-pixel shift that fits best.

    Whole shifts go up to `reach`. Images of unequal size share their top left corner.
    """
    height, width = (min(result.shape[dim], sharp.shape[dim]) - 2 * border for dim in (-2, -1))
    if border < 0 or min(height, width) < 1:
        raise ValueError(f"a border of {border} does not fit a {sharp.shape[-2]}×{sharp.shape[-1]} image")
    truth = sharp[:, border : border + height, border : border + width]
    margin = reach + 1
    padded = F.pad(result, (margin,) * 4, mode="replicate")[:, border:, border:]
    searched = padded[:, 1 : 1 + height + 2 * reach, 1 : 1 + width + 2 * reach]
    top, left = _best_window(searched, truth)
    neighbours = [
        padded[:, top + y : top + y + height, left + x : left + x + width] for y in range(3) for x in range(3)
    ]
    # A bilinear shift is a blend of the nine residuals, so its error is a quadratic form in the weights.
    residuals = torch.stack(neighbours).sub_(truth).flatten(1)
    blends = _bilinear_blends(truth)
    errors = ((blends @ (residuals @ residuals.T)) * blends).sum(1)
    return truth + (blends[errors.argmin()] @ residuals).view(truth.shape), truth


def aligned_error(result: Tensor, sharp: Tensor, border: int, reach: int = 5) -> float:
    """The mean squared error after `align`."""
    return float(F.mse_loss(*align(result, sharp, border, reach)))


def aligned_psnr(result: Tensor, sharp: Tensor, border: int, reach: int = 5) -> float:
    """The PSNR in dB after `align`, for a peak of 1."""
    return psnr(aligned_error(result, sharp, border, reach))


def psnr(mean_squared_error: float) -> float:
    return -10 * math.log10(max(mean_squared_error, 1e-20))


def _best_window(image: Tensor, truth: Tensor) -> tuple[int, int]:
    """The corner of the window of `image` that is nearest to `truth`: |window|² − 2 window·truth."""
    # Without the mean, float32 keeps the small differences between neighbouring windows.
    image, truth = image - truth.mean(), truth - truth.mean()
    height, width = truth.shape[-2:]
    shape = fast_size(image.shape[-2]), fast_size(image.shape[-1])
    energy = image.square().sum(0).unfold(0, height, 1).sum(-1).unfold(1, width, 1).sum(-1)
    cross = (torch.fft.rfft2(image, s=shape) * torch.fft.rfft2(truth, s=shape).conj()).sum(0)
    products = torch.fft.irfft2(cross, s=shape)[: energy.shape[0], : energy.shape[1]]
    return divmod(int((energy - 2 * products).argmin()), energy.shape[1])


def _bilinear_blends(like: Tensor) -> Tensor:
    """(shifts, 9): the weights of a 3×3 neighbourhood for each shift of under a pixel."""
    shifts = torch.arange(1 - _STEPS_PER_PIXEL, _STEPS_PER_PIXEL, device=like.device) / _STEPS_PER_PIXEL
    tents = (1 - (shifts[:, None] - torch.arange(-1, 2, device=like.device)).abs()).clamp_min(0)
    return torch.kron(tents, tents).to(like.dtype)
