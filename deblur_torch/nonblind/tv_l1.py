"""Xu and Jia 2010."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from ..config.checks import require_count
from ..priors.gradients import soft_threshold
from ..solvers.admm import split_data_and_gradients
from .deconvolver import Regularised, Tile, at_noise, learnable


class TvL1(Regularised):
    """x = argmin ‖k * x − y‖₁ + λ TV(x), with unknown borders. The l1 term ignores outliers such as hot
    pixels.

    Parameters
    ----------
    reach, balance : float
        ADMM's threshold on the residual in units of the noise, and the ratio of its penalties. They change
        the speed, not the minimum.
    iterations : int
        Of ADMM.
    """

    learnable = ("prior_weight", "reach", "balance")

    def __init__(self, reach: float, balance: float, iterations: int, **shared: Any) -> None:
        super().__init__(**shared)
        require_count(iterations=iterations)
        self.reach, self.balance = learnable(reach=reach, balance=balance)
        self.iterations = iterations

    def restore(self, tile: Tile) -> Tensor:
        weight = self.weight(tile)
        reach = self.reach * tile.noise
        balance = at_noise(self.balance, tile.noise, 1 + self.noise_exponent / 2)

        def fit_data(blurred: Tensor) -> Tensor:
            return torch.addcmul(blurred, tile.seen, (tile.padded - blurred).clamp(-reach, reach))

        shrink = partial(soft_threshold, threshold=weight * reach / balance)
        return split_data_and_gradients(tile.wiener_system(), fit_data, shrink, balance, self.iterations)[0]
