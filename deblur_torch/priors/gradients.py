"""Shrinkage rules: argmin ρ(g) + ‖g − ∇x‖², for sparse priors ρ on the gradient."""

import torch
from torch import Tensor


def raise_to(positive: Tensor, exponent: float) -> Tensor:
    """positive ** exponent, in two thirds of the time that `pow` takes on a CPU."""
    return positive.log2().mul_(exponent).exp2()


def hard_threshold(down: Tensor, across: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    """ρ = weight · (the number of pixels with any gradient). Works in place; the choice has no gradient."""
    with torch.no_grad():
        keep = (down * down).addcmul_(across, across).gt_(weight)
    return down.mul_(keep), across.mul_(keep)


def soft_threshold(down: Tensor, across: Tensor, threshold: Tensor) -> tuple[Tensor, Tensor]:
    """ρ = 2 · threshold · |g| on the gradient's length: total variation."""
    keep = (1 - threshold * torch.addcmul(down * down, across, across).add_(1e-12).rsqrt()).clamp_min(0)
    return down * keep, across * keep


def power_shrink(values: Tensor, weight: Tensor, exponent: float) -> Tensor:
    """ρ = weight · |g|^exponent on each value, for an exponent below 1.

    Values under a known threshold go to zero. Above it, fixed-point steps reach the minimum.
    """
    least = (weight * (1 - exponent)) ** (1 / (2 - exponent))
    threshold = least + exponent / 2 * weight * least ** (exponent - 1)
    size = shrunk = torch.maximum(values.abs(), threshold)
    for _ in range(3):
        shrunk = torch.addcmul(size, weight, raise_to(shrunk, exponent - 1), value=-exponent / 2)
    return shrunk * (values.detach().abs().gt_(threshold.detach()) * values.detach().sign())
