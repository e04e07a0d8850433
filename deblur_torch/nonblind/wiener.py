"""Closed-form deconvolution under a Gaussian prior on gradients."""

from typing import Any

from torch import Tensor

from .deconvolver import Deconvolver, Tile, at_noise, learnable


class Wiener(Deconvolver):
    """x = argmin ‖k * x − y‖² + λ ‖∇x‖²: two FFTs for one kernel. Expect ringing and noise.

    Parameters
    ----------
    prior_weight : float
        λ. More gives a smoother picture.
    noise_exponent : float
        The weight is for 1% noise, and follows the noise to this power.
    """

    learnable = ("prior_weight",)

    def __init__(self, prior_weight: float, noise_exponent: float, **shared: Any) -> None:
        super().__init__(**shared)
        (self.prior_weight,) = learnable(prior_weight=prior_weight)
        self.noise_exponent = noise_exponent

    def restore(self, tile: Tile) -> Tensor:
        return tile.wiener_system()(at_noise(self.prior_weight, tile.noise, self.noise_exponent))
