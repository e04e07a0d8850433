"""Deconvolution in which some pixels are pulled towards given values."""

import torch
from torch import Tensor

from ..ops.fourier import spatial_shape
from .linear import conjugate_gradients

_TYPICAL_WEIGHT = (
    0.05  # stands in for the weights in the preconditioner; it affects only the rate of convergence
)


def solve_anchored(
    response: Tensor, data: Tensor, weights: Tensor, pull: Tensor, start: Tensor, iterations: int
) -> Tensor:
    """Solve (C + diag(weights)) x = F⁻¹ data + pull on a periodic grid, from `start`.

    C is the filter whose half spectrum is `response` ≥ 0. The preconditioner is C plus a constant.
    The unknown is x's spectrum, scaled by the preconditioner's root, so a step takes one FFT pair.
    """
    shape = spatial_shape(start)
    # Columns that stand for their mirror images too count twice in an inner product.
    counts = response.new_ones(response.shape[-1])
    counts[1 : (shape[1] + 1) // 2] = 2
    gain = (response + _TYPICAL_WEIGHT).reciprocal()
    to_spectrum, from_spectrum, diagonal = (
        torch.stack([factor, factor], -1)
        for factor in ((gain / counts).sqrt(), (gain * counts).sqrt(), gain * response)
    )

    def image(unknown: Tensor) -> Tensor:
        return torch.fft.irfft2(torch.view_as_complex(unknown * to_spectrum), s=shape)

    def system(unknown: Tensor) -> Tensor:
        anchored = torch.view_as_real(torch.fft.rfft2(image(unknown) * weights))
        return (anchored * from_spectrum).addcmul_(diagonal, unknown)

    target = torch.view_as_real(torch.fft.rfft2(pull) + data) * from_spectrum
    first = torch.view_as_real(torch.fft.rfft2(start)) / to_spectrum
    return image(conjugate_gradients(system, target, first, iterations))
