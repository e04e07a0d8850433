"""Krishnan and Fergus 2009."""

from typing import Any

from torch import Tensor

from ..config.checks import require_above, require_count
from ..priors.gradients import power_shrink
from ..solvers.half_quadratic import split_gradients
from .deconvolver import Regularised, Tile, learnable


class HyperLaplacian(Regularised):
    """x = argmin ‖k * x − y‖² + λ Σ abs(∂x)^exponent, by half-quadratic splitting.

    Parameters
    ----------
    exponent : float
        Of the prior.
    first_penalty, penalty_growth, iterations : float and int
        The penalty starts at the first times λ, and grows by the second in each iteration.
    """

    learnable = ("prior_weight", "first_penalty", "penalty_growth")

    def __init__(
        self, exponent: float, first_penalty: float, penalty_growth: float, iterations: int, **shared: Any
    ) -> None:
        super().__init__(**shared)
        require_above(0, exponent=exponent)
        if exponent >= 1:
            raise ValueError(f"exponent must be below 1, got {exponent}")
        require_count(iterations=iterations)
        self.first_penalty, self.penalty_growth = learnable(
            first_penalty=first_penalty, penalty_growth=penalty_growth
        )
        self.exponent, self.iterations = exponent, iterations

    def restore(self, tile: Tile) -> Tensor:
        weight = self.weight(tile)

        def shrink(down: Tensor, across: Tensor, penalty: Tensor) -> tuple[Tensor, Tensor]:
            strength = weight / penalty
            return power_shrink(down, strength, self.exponent), power_shrink(across, strength, self.exponent)

        first, growth = weight * self.first_penalty, self.penalty_growth
        penalties = (first * growth**count for count in range(self.iterations))
        return split_gradients(tile.wiener_system(), tile.padded, shrink, penalties)
