"""Least-squares kernels from correlations, at a cost that does not depend on the image's size."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.fourier import Shape, central_lags, fast_size, power, transfer_function
from .linear import Operator, conjugate_gradients, projected_gradients

_MOST_DENSE_TAPS = 17 * 17  # below this one matrix product is quicker than two FFTs


@dataclass(frozen=True)
class KernelEquations:
    """The normal equations XᵀX k = Xᵀy of ‖x * k − y‖².

    `auto` (..., 2s − 1, 2s − 1) is x's autocorrelation, and `cross` (..., s, s) its correlation with y.
    """

    auto: Tensor
    cross: Tensor

    @classmethod
    def from_spectra(cls, sharp: Tensor, blurred: Tensor, shape: Shape, size: int) -> "KernelEquations":
        """From half spectra (B, C, ...) on a grid of `shape`. The channels' equations are summed."""
        auto = central_lags(power(sharp).sum(1), shape, (2 * size - 1,) * 2)
        return cls(auto, central_lags((blurred * sharp.conj()).sum(1), shape, (size, size)))

    @classmethod
    def around(cls, kernel: Tensor, slope: Tensor, curvature: Tensor, shape: Shape) -> "KernelEquations":
        """The quadratic model of any cost that falls along `slope` at `kernel`.

        `curvature` is the real half spectrum, on a grid of `shape`, of the cost's Hessian.
        """
        lags = (2 * kernel.shape[-1] - 1,) * 2
        auto = central_lags(torch.complex(curvature, torch.zeros_like(curvature)), shape, lags)
        return cls(auto, cls(auto, kernel).system()[0](kernel) + slope)

    @property
    def energy(self) -> Tensor:
        """(..., 1, 1): ‖x‖², the system's diagonal."""
        middle = self.cross.shape[-1] - 1
        return self.auto[..., middle : middle + 1, middle : middle + 1]

    def system(self, ridge: Tensor | float = 0.0) -> tuple[Operator, Tensor]:
        """k ↦ (XᵀX + ridge) k, and a bound on its norm."""
        size = self.cross.shape[-1]
        grid = (fast_size(2 * size - 1),) * 2
        spike = F.pad(self.auto.new_ones(1, 1), (size - 1,) * 4)
        auto = self.auto + ridge * spike
        response = transfer_function(auto, grid).real
        norm = response.amax((-2, -1), keepdim=True)
        response = torch.complex(response, torch.zeros_like(response))  # converted once, not in each product
        if size * size > _MOST_DENSE_TAPS:
            return lambda k: torch.fft.irfft2(torch.fft.rfft2(k, s=grid) * response, s=grid)[
                ..., :size, :size
            ], norm
        matrix = auto.unfold(-2, size, 1).unfold(-2, size, 1).flip(-4, -3).reshape(-1, size**2, size**2)
        return lambda k: torch.bmm(k.reshape(-1, 1, size**2), matrix).view_as(k), norm


def fit_kernel(
    equations: KernelEquations,
    start: Tensor,
    ridge: Tensor | float,
    iterations: int,
    non_negative: bool = True,
) -> Tensor:
    """argmin ‖x * k − y‖² + ridge ‖k‖², from `start`. The result is not normalised."""
    system, norm = equations.system(ridge)
    if non_negative:
        return projected_gradients(system, equations.cross, start, iterations, norm)
    return conjugate_gradients(system, equations.cross, start, iterations)
