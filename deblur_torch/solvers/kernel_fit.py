"""Least-squares kernels from correlations, at a cost that does not depend on the image's size."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.fourier import Shape, apply_filter, central_lags, fast_size, power, transfer_function
from ..ops.groups import on_host
from .linear import Operator, conjugate_gradients, projected_gradients

_MAX_DENSE_TAPS = {
    True: 23 * 23,
    False: 39 * 39,
}  # up to these, on a CPU and a GPU, a product beats two FFTs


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
        return cls(auto, _by_fft(_response(auto), slope)(kernel))

    @property
    def energy(self) -> Tensor:
        """(..., 1, 1): ‖x‖², the system's diagonal."""
        middle = self.cross.shape[-1] - 1
        return self.auto[..., middle : middle + 1, middle : middle + 1]

    @property
    def dense(self) -> bool:
        """Whether XᵀX is applied as a matrix, and not as a filter."""
        return self.cross.shape[-1] ** 2 <= _MAX_DENSE_TAPS[on_host(self.cross)]

    @cached_property
    def response(self) -> Tensor:
        return _response(self.auto)

    @property
    def norm(self) -> Tensor:
        """(..., 1, 1): a bound on XᵀX's largest eigenvalue."""
        return self.response.amax((-2, -1), keepdim=True)

    def affine(self, scale: Tensor | float, shift: Tensor | float, offset: Tensor) -> Operator:
        """k ↦ (scale · XᵀX + shift) k + offset, with the constants folded in: a GPU pays for each step."""
        size = self.cross.shape[-1]
        if not self.dense:
            return _by_fft(scale * self.response + shift, offset)
        matrix, row = self.matrix(scale, shift), offset.reshape(-1, 1, size**2)
        return lambda k: torch.baddbmm(row, k.reshape(-1, 1, size**2), matrix).view_as(k)

    def matrix(self, scale: Tensor | float, shift: Tensor | float) -> Tensor:
        """(N, s², s²): scale · XᵀX + shift."""
        size, taps = self.cross.shape[-1], scale * self.auto
        taps[..., size - 1 : size, size - 1 : size].add_(shift)
        return taps.unfold(-2, size, 1).unfold(-2, size, 1).flip(-4, -3).reshape(-1, size**2, size**2)


def _response(auto: Tensor) -> Tensor:
    """XᵀX as a filter, on a grid wide enough that a kernel does not wrap around."""
    return transfer_function(auto, (fast_size(auto.shape[-1]),) * 2).real


def _by_fft(response: Tensor, offset: Tensor) -> Operator:
    grid, size = (response.shape[-2],) * 2, offset.shape[-1]
    response = torch.complex(response, torch.zeros_like(response))  # converted once, not in each product
    if size == grid[0]:
        return lambda padded: apply_filter(padded, response).add_(offset)

    def product(kernel: Tensor) -> Tensor:
        return (
            torch.fft.irfft2(torch.fft.rfft2(kernel, s=grid) * response, s=grid)[..., :size, :size] + offset
        )

    return product


def fit_kernel(
    equations: KernelEquations,
    start: Tensor,
    ridge: Tensor | float,
    iterations: int,
    non_negative: bool = True,
) -> Tensor:
    """argmin ‖x * k − y‖² + ridge ‖k‖², from `start`. The result is not normalised."""
    if not non_negative:
        system = equations.affine(1.0, ridge, torch.zeros_like(start))
        return conjugate_gradients(system, equations.cross, start, iterations)
    step = (equations.norm + ridge).clamp_min(1e-12).reciprocal()
    offset, size = step * equations.cross, start.shape[-1]
    if not equations.dense:
        # Stay on the filter's grid instead of padding and cutting in each step: −∞ keeps the margin at zero.
        margin = (0, equations.response.shape[-2] - size) * 2
        start, offset = F.pad(start, margin), F.pad(offset, margin, value=-math.inf)
    descend = equations.affine(-step, 1 - step * ridge, offset)
    return projected_gradients(descend, start, iterations)[..., :size, :size].contiguous()
