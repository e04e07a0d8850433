"""Kernel fits through one Cholesky factor, where gradient steps would need thousands of iterations."""

from functools import cached_property

import torch
from torch import Tensor
from torch.nn import functional as F

from .kernel_fit import KernelEquations

_PENALTY = 8.0  # times the ridge: near the curvature of the frequencies that decide a kernel's support
_MIN_RIDGE = 1e-5  # of the diagonal, so that rounding leaves the matrix positive
_RELAXATION = 1.7


class DirectFit:
    """argmin ‖x * k − y‖² + ridge ‖k‖² for one x and any number of y.

    Only the `max_taps` nearest to the support of `start` are free, and the others are 0. With k ≥ 0 it
    takes steps of ADMM, which go on from where the last call left them.
    """

    def __init__(
        self, equations: KernelEquations, ridge: Tensor, start: Tensor, non_negative: bool, max_taps: int
    ) -> None:
        self.equations, self.non_negative = equations, non_negative
        self.ridge = torch.maximum(ridge, _MIN_RIDGE * equations.energy + 1e-12)
        self.penalty = _PENALTY * non_negative * self.ridge
        self.free = None if start[0].numel() <= max_taps else _nearest_taps(start.detach(), max_taps)
        self.signed = self._row(start)  # k where it is positive, and minus its multiplier elsewhere

    @cached_property
    def factor(self) -> Tensor:
        shift, size = self.ridge + self.penalty, self.equations.cross.shape[-1]
        if self.free is None:
            return torch.linalg.cholesky_ex(self.equations.matrix(1.0, shift)).L
        places = self.free + self.free // size * (size - 1)  # on the wider grid of the lags
        lags = (places + 2 * size * (size - 1))[:, :, None] - places[:, None]
        matrix = self.equations.auto.flatten(1).gather(1, lags.flatten(1)).view_as(lags)
        matrix.diagonal(0, 1, 2).add_(shift[:, 0])
        return torch.linalg.cholesky_ex(matrix).L

    @cached_property
    def inverse(self) -> Tensor:
        identity = torch.eye(self.factor.shape[-1], device=self.factor.device, dtype=self.factor.dtype)
        root = torch.linalg.solve_triangular(self.factor, identity, upper=False)
        return root.mT @ root

    def __call__(self, cross: Tensor, iterations: int) -> Tensor:
        """`cross` (B, s, s) is Xᵀy."""
        if self.non_negative:
            free, pull = self._row(cross) @ self.inverse, self.penalty * self.inverse
            for _ in range(iterations):
                change = torch.baddbmm(free, self.signed.abs(), pull) - self.signed.clamp_min(0)
                self.signed = torch.add(self.signed, change, alpha=_RELAXATION)
            taps = self.signed.clamp_min(0)
        else:
            half = torch.linalg.solve_triangular(self.factor, self._row(cross).mT, upper=False)
            taps = torch.linalg.solve_triangular(self.factor.mT, half, upper=True).mT
        if self.free is None:
            return taps.reshape(cross.shape)
        return torch.zeros_like(cross).flatten(1).scatter(1, self.free, taps[:, 0]).view_as(cross)

    def _row(self, kernel: Tensor) -> Tensor:
        return (kernel.flatten(1) if self.free is None else kernel.flatten(1).gather(1, self.free))[:, None]


def _nearest_taps(kernel: Tensor, count: int) -> Tensor:
    """(B, count) flat indices. Each smoothing reaches farther, and counts less than the last."""
    spread = nearness = kernel.clamp_min(0)[:, None]
    for turn in range(1, 4):
        spread = F.avg_pool2d(spread, 5, 1, 2)
        nearness = torch.add(nearness, spread, alpha=0.5**turn)
    return nearness.flatten(1).topk(count).indices
