"""Levin, Fergus, Durand and Freeman 2007, with HaCohen et al.'s reconstruction prior."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..config.checks import require_count
from ..ops.derivatives import difference, difference_adjoint, gradient, gradient_adjoint
from ..ops.wiener import WienerSystem
from ..priors.gradients import raise_to
from ..solvers.linear import conjugate_gradients
from .deconvolver import Regularised, Tile, at_noise, learnable

_EXPONENT = 0.8
_ORDER_WEIGHTS = (1.0, 1.0, 0.25, 0.25, 0.25)  # of ∂y, ∂x, ∂yy, ∂xx, ∂xy


class Sparse(Regularised):
    """x = argmin ‖k * x − y‖² + λ Σ abs(∂x)^0.8 over first and second derivatives, with unknown borders.

    Parameters
    ----------
    floor : float
        Smaller derivatives count as this large in the reweighting.
    guide_weight : float
        With a guide of weight D, the prior is (1 − D) of the above plus D times this times ‖∇x − ∇guide‖²
        (HaCohen et al., Eq. 5).
    rounds, iterations : int
        Of reweighted least squares, and conjugate-gradient steps in each.
    """

    takes_guide = True

    learnable = ("prior_weight", "floor", "guide_weight")

    def __init__(
        self, floor: float, guide_weight: float, rounds: int, iterations: int, **shared: Any
    ) -> None:
        super().__init__(**shared)
        require_count(rounds=rounds, iterations=iterations)
        self.floor, self.guide_weight = learnable(floor=floor, guide_weight=guide_weight)
        self.rounds, self.iterations = rounds, iterations

    def restore(self, tile: Tile) -> Tensor:
        weight = self.weight(tile)
        target = tile.blur.adjoint(tile.seen * tile.padded)
        unguided, tie = weight, None
        if tile.guide is not None:
            trust = tile.canvas.embed(tile.guide.weight)
            unguided, tie = weight * (1 - trust), at_noise(self.guide_weight, tile.noise, 2) * trust
            down, across = gradient(tile.canvas.wrap(tile.guide.image))
            target = target + gradient_adjoint(tie * down, tie * across)

        def solve(start: Tensor, weights: list[Tensor], iterations: int) -> Tensor:
            if tie is not None:
                weights = [weights[0] + tie, weights[1] + tie, *weights[2:]]
            return conjugate_gradients(
                lambda x: _smoothness(x, weights).add_(tile.blur.adjoint(tile.seen * tile.blur(x))),
                target,
                start,
                iterations,
            )

        # A Gaussian prior first, from its closed form for one kernel and a periodic image.
        system = WienerSystem(torch.fft.rfft2(tile.padded), tile.mean_blur, tile.canvas, tile.gradient_power)
        latent = solve(system(10 * weight), [10 * unguided] * 2, (self.iterations + 1) // 2)
        for _ in range(self.rounds):
            weights = [
                (order * unguided) * raise_to(torch.maximum(d.abs(), self.floor), _EXPONENT - 2)
                for d, order in zip(_derivatives(latent), _ORDER_WEIGHTS, strict=True)
            ]
            latent = solve(latent, weights, self.iterations)
        return latent


def _derivatives(image: Tensor) -> list[Tensor]:
    down, across = gradient(image)
    return [down, across, difference(down, -2), difference(across, -1), difference(across, -2)]


def _smoothness(image: Tensor, weights: Sequence[Tensor]) -> Tensor:
    """Σ ∂ᵀ w ∂ x, over the first derivatives alone if there are two weights."""
    fields = gradient(image) if len(weights) == 2 else _derivatives(image)
    down, across, *second = (field * weight for field, weight in zip(fields, weights, strict=True))
    if second:
        down.add_(difference_adjoint(second[0], -2))
        across.add_(gradient_adjoint(second[2], second[1]))
    return gradient_adjoint(down, across)
