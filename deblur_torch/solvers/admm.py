"""The alternating direction method of multipliers, for any data term and any prior on gradients."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..ops.derivatives import gradient, gradient_adjoint
from ..ops.wiener import WienerSystem


def split_data_and_gradients(
    system: WienerSystem,
    fit_data: Callable[[Tensor], Tensor],
    shrink: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]],
    balance: Tensor,
    iterations: int,
) -> tuple[Tensor, Tensor]:
    """Minimise f(k * x) + ρ(∇x) through copies v of k * x and g of ∇x. Returns x and k * x.

    `fit_data` and `shrink` are the proximal maps of f and ρ, and `balance` is the ratio
    of the penalties on g and on v.
    """
    latent, reblurred = system.solve_and_reblur(balance)
    data_dual, down_dual, across_dual = (torch.zeros_like(latent) for _ in range(3))
    for _ in range(iterations):
        ahead = reblurred + data_dual
        copy = fit_data(ahead)
        data_dual = ahead - copy
        down, across = gradient(latent)
        down, across = down.add_(down_dual), across.add_(across_dual)
        kept_down, kept_across = shrink(down, across)
        down_dual, across_dual = down - kept_down, across - kept_across
        pull = gradient_adjoint(kept_down - down_dual, kept_across - across_dual)
        latent, reblurred = system.observing(copy - data_dual).solve_and_reblur(balance, pull)
    return latent, reblurred


def non_negative_filter(
    data: Tensor, curvature: Tensor, penalty: Tensor, start: Tensor, support: Tensor, iterations: int
) -> Tensor:
    """Approach the k ≥ 0 within `support` that solves `curvature` · K = `data`, which are half spectra."""
    denominator = (curvature + penalty).reciprocal()
    offset, gain = data * denominator, penalty * denominator
    feasible, dual = start.relu() * support, torch.zeros_like(start)
    for _ in range(iterations):
        free = torch.fft.irfft2(offset + gain * torch.fft.rfft2(feasible - dual), s=support.shape) + dual
        feasible = free.relu() * support
        dual = free - feasible
    return feasible
