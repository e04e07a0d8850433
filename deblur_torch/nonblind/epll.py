"""Zoran and Weiss 2011, with the shortcuts of Parameswaran, Deledalle, Denis and Nguyen 2019."""

from typing import Any

from torch import Tensor

from ..ops.colour import from_opponent, to_opponent
from ..priors.denoisers import check_patch_grid
from ..priors.mixture import PatchMixture
from ..priors.patch_denoiser import denoise_patches
from .deconvolver import Tile
from .pnp import Splitting


class Epll(Splitting):
    """Maximises the expected log-likelihood of the image's patches under a Gaussian mixture.

    Parameters
    ----------
    mixture : PatchMixture
        The patch prior.
    prior_weight : float
        λ. More gives a smoother picture.
    noise_exponent : float
        The weight is for 1% noise, and follows the noise to this power.
    first_spread, last_spread, rounds : float and int
        Half-quadratic splitting denoises at levels that fall from the first to the last, in so many rounds.
    start_weight : float
        On gradients, in the Wiener result that it starts from.
    stride, rank : int and int or None
        Between patches, and of each Gaussian. They trade accuracy for time: 1 and None give the full method.
    border_iterations : int
        Spent in each round on the unknown data outside the frame.
    """

    def __init__(
        self,
        mixture: PatchMixture,
        prior_weight: float,
        first_spread: float,
        last_spread: float,
        start_weight: float,
        noise_exponent: float,
        rounds: int,
        stride: int,
        rank: int | None,
        border_iterations: int,
        **shared: Any,
    ) -> None:
        weights = prior_weight, first_spread, last_spread, start_weight
        super().__init__(*weights, noise_exponent, rounds, border_iterations, **shared)
        check_patch_grid(mixture, stride, rank)
        self.mixture, self.stride, self.rank = mixture, stride, rank

    def restore(self, tile: Tile) -> Tensor:
        if tile.image.shape[1] == 3:
            return from_opponent(self.solve(tile, to_opponent(tile.padded), tile.noise))
        return super().restore(tile)

    def denoise(self, latent: Tensor, spread: Tensor, turn: int) -> Tensor:
        return denoise_patches(self.mixture, latent, spread, self.stride, self.rank, turn)
