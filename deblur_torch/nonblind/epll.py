"""Zoran and Weiss 2011, with the shortcuts of Parameswaran, Deledalle, Denis and Nguyen 2019."""

from typing import Any

from torch import Tensor

from ..ops.colour import from_opponent, to_opponent
from ..priors.mixture import PatchMixture
from ..priors.patch_denoiser import denoise_patches
from ..settings import require_count
from .deconvolver import Deconvolver, Tile, at_noise, learnable


class Epll(Deconvolver):
    """Maximises the expected log-likelihood of the image's patches under a Gaussian `mixture`.

    Each of the `rounds` denoises the patches as if under noise τ = β^−½, which falls from
    `first_spread` to `last_spread`, and then fits the data with a pull of prior_weight · σ²/τ²
    towards them. `stride` and `rank` trade accuracy for time: 1 and None give the full method.
    Each fit spends `border_iterations` on the unknown data outside the frame.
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
        super().__init__(**shared)
        require_count(border_iterations=border_iterations)
        require_count(rounds=rounds, stride=stride, rank=1 if rank is None else rank)
        if stride > mixture.patch_size:
            raise ValueError(f"stride must be at most the patch size of {mixture.patch_size}, got {stride}")
        self.prior_weight, self.first_spread, self.last_spread, self.start_weight = learnable(
            prior_weight=prior_weight,
            first_spread=first_spread,
            last_spread=last_spread,
            start_weight=start_weight,
        )
        self.mixture, self.noise_exponent = mixture, noise_exponent
        self.rounds, self.stride, self.rank = rounds, stride, rank
        self.border_iterations = border_iterations

    def restore(self, tile: Tile) -> Tensor:
        if tile.image.shape[1] == 3:
            return from_opponent(self.solve(tile, to_opponent(tile.padded), tile.noise))
        return self.solve(tile, tile.padded, tile.noise)

    def solve(self, tile: Tile, observed: Tensor, noise: Tensor) -> Tensor:
        """Restore `observed`, an image on the tile's canvas whose margin is a first guess."""
        weight = at_noise(self.start_weight, noise, 1.7)
        observed = tile.complete(observed, 0.0, weight * tile.gradient_power, self.border_iterations)
        latent = tile.wiener_system(observed).solve(weight)
        for turn in range(self.rounds):
            fall = turn / max(1, self.rounds - 1)
            spread = at_noise(
                self.first_spread ** (1 - fall) * self.last_spread**fall, noise, self.noise_exponent
            )
            clean = denoise_patches(self.mixture, latent, spread, self.stride, self.rank, turn)
            weight = self.prior_weight * (noise / spread).square()
            observed = tile.complete(observed, tile.mean_blur(clean), weight, self.border_iterations)
            latent = tile.wiener_system(observed, on_gradients=False).solve(weight, clean)
        return latent
