"""Autocorrelations of the whitened image, and the isotropic estimate of |k̂| that the paper improves on."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...config.checks import require_choice
from ...ops.borders import border_window
from ...ops.convolution import convolve
from ...ops.derivatives import inner_gradient
from ...ops.filters import box_mean
from ...ops.fourier import Shape, central_lags, fast_size, power, spatial_shape, transfer_function
from ...ops.groups import upload
from ...ops.kernels import normalise

# |k̂| as half spectra (B, 1, N, N // 2 + 1), given the last round's kernels if there are any.
Magnitude = Callable[[Tensor | None], Tensor]

_NINE_TAPS = [tap / 840 for tap in (3, -32, 168, -672, 0, 672, -168, 32, -3)]
MIN_POWER = 1e-12  # a root of zero has no gradient
_TAPER = 16
_CONTRAST_CELL = 4


def autocorrelation(signal: Tensor, reach: Shape) -> Tensor:
    """Eq. 6, with no wrap-around, at lags up to `reach` each way."""
    height, width = spatial_shape(signal)
    shape = fast_size(height + reach[0]), fast_size(width + reach[1])
    return central_lags(power(torch.fft.rfft2(signal, s=shape)), shape, (2 * reach[0] + 1, 2 * reach[1] + 1))


def derivative_correlations(grey: Tensor, noise: Tensor, reach: int, even_contrast: bool) -> Tensor:
    """(B, 2, 2·reach + 1, 2·reach + 1): R of d * B along x and along y, less the noise's share."""
    taps = upload(torch.tensor([_NINE_TAPS], device="cpu", dtype=grey.dtype), grey.device)
    grey = grey - grey[..., :1, :1]  # so that a flat image gives exact zeros
    across, down = convolve(grey[..., 4:-4, :], taps, "valid"), convolve(grey[..., 4:-4], taps.T, "valid")
    derivatives = torch.cat([across, down], 1)
    weights = border_window(derivatives, _TAPER)
    if even_contrast:
        weights = weights * _inverse_contrast(derivatives)
    measured = autocorrelation(derivatives * weights, (reach, reach))
    measured = measured / weights.square().sum((-2, -1), keepdim=True)
    of_noise = autocorrelation(taps, (reach, reach))
    # The noise cannot hold more energy than the image does.
    most = measured[..., reach, reach, None, None] / of_noise[reach, reach]
    return measured - noise.square().minimum(most) * torch.stack([of_noise, of_noise.T])


def _inverse_contrast(derivatives: Tensor) -> Tensor:
    """Smooth weights that keep a few strong edges from dominating the rest of the image."""
    energy = F.avg_pool2d(derivatives.square().mean(1, keepdim=True), _CONTRAST_CELL, ceil_mode=True)
    energy = box_mean(box_mean(energy, 2), 2)
    relative = energy / energy.mean((-2, -1), keepdim=True).clamp_min(1e-20)
    return F.interpolate((1 + relative).reciprocal(), spatial_shape(derivatives), mode="bilinear")


class IsotropicSpectrum(nn.Module):
    """Eq. 7: R_k is the whitened image's autocorrelation, with one scale for all directions.

    Parameters
    ----------
    whitening : str
        "root_laplacian" for the filter d of Eq. 5, or "laplacian" for the eight-point filter of Hu, Xue and
        Zheng (2012).
    """

    def __init__(self, whitening: str) -> None:
        super().__init__()
        require_choice(("root_laplacian", "laplacian"), whitening=whitening)
        self.whitening = whitening

    def forward(self, grey: Tensor, noise: Tensor, size: int, grid: int) -> Magnitude:
        # The two differences' power spectra add up to the four-point Laplacian.
        white = grey - box_mean(grey, 1) if self.whitening == "laplacian" else inner_gradient(grey)
        reach = min(size - 1, (grid - 1) // 2)
        measured = autocorrelation(white * border_window(white, _TAPER), (reach, reach)).sum(1, keepdim=True)
        magnitude = transfer_function(normalise(measured.clamp_min(0)), (grid, grid)).real
        magnitude = magnitude.clamp_min(MIN_POWER).sqrt()
        return lambda _: magnitude
