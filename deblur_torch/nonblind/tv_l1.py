"""Xu and Jia 2010."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from ..config.checks import require_count
from ..priors.gradients import soft_threshold
from ..solvers.admm import split_data_and_gradients
from .deconvolver import Deconvolver, Tile, at_noise, learnable


class TvL1(Deconvolver):
    """x = argmin ‖k * x − y‖₁ + prior_weight · TV(x). The l1 term shrugs off outliers such as hot pixels.

    Pixels outside the frame are unknowns. `reach` (in units of the noise) and `balance` set how the
    `iterations` of ADMM converge, not what to.
    """

    learnable = ("prior_weight", "reach", "balance")

    def __init__(
        self,
        prior_weight: float,
        noise_exponent: float,
        reach: float,
        balance: float,
        iterations: int,
        **shared: Any,
    ) -> None:
        super().__init__(**shared)
        require_count(iterations=iterations)
        self.prior_weight, self.reach, self.balance = learnable(
            prior_weight=prior_weight, reach=reach, balance=balance
        )
        self.noise_exponent, self.iterations = noise_exponent, iterations

    def restore(self, tile: Tile) -> Tensor:
        weight = at_noise(self.prior_weight, tile.noise, self.noise_exponent)
        reach = self.reach * tile.noise
        balance = at_noise(self.balance, tile.noise, 1 + self.noise_exponent / 2)

        def fit_data(blurred: Tensor) -> Tensor:
            return torch.addcmul(blurred, tile.seen, (tile.padded - blurred).clamp(-reach, reach))

        shrink = partial(soft_threshold, threshold=weight * reach / balance)
        return split_data_and_gradients(tile.wiener_system(), fit_data, shrink, balance, self.iterations)[0]
