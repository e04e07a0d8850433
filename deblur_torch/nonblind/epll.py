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
    stride, rank : int and int or None
        Between patches, and of each Gaussian. They trade accuracy for time: 1 and None give the full method.
    **splitting
        As for `Splitting`.
    """

    def __init__(self, mixture: PatchMixture, stride: int, rank: int | None, **splitting: Any) -> None:
        super().__init__(**splitting)
        check_patch_grid(mixture, stride, rank)
        self.mixture, self.stride, self.rank = mixture, stride, rank

    def restore(self, tile: Tile) -> Tensor:
        if tile.image.shape[1] == 3:
            return from_opponent(self.solve(tile, to_opponent(tile.padded), tile.noise))
        return super().restore(tile)

    def denoise(self, latent: Tensor, spread: Tensor, turn: int) -> Tensor:
        return denoise_patches(self.mixture, latent, spread, self.stride, self.rank, turn)
