"""Plug-and-play: any denoiser as the prior (Venkatakrishnan, Bouman and Wohlberg 2013; Zhang et al. 2021)."""

from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from ..config.checks import require_count
from ..ops.groups import under_transform
from ..priors.denoisers import Denoiser, first_weight, fixed_channels, in_channels
from .deconvolver import Deconvolver, Tile, at_noise, learnable
from .learned import NetworkDenoiser


class Splitting(Deconvolver):
    """Half-quadratic splitting around the `denoise` that a subclass writes.

    Each round denoises at a level τ, and then solves argmin ‖K x − y‖² + λ σ²/τ² ‖x − denoised‖².

    Parameters
    ----------
    prior_weight : float
        λ. More gives a smoother picture.
    first_spread, last_spread, rounds : float and int
        τ falls geometrically from the first to the last, in so many rounds.
    start_weight : float
        On gradients, in the Wiener result that it starts from.
    noise_exponent : float
        τ is given for 1% noise, and follows the noise to this power.
    border_iterations : int
        Of conjugate gradients on the unobserved pixels, in each round.
    """

    learnable = ("prior_weight", "first_spread", "last_spread", "start_weight")

    def __init__(
        self,
        prior_weight: float,
        first_spread: float,
        last_spread: float,
        start_weight: float,
        noise_exponent: float,
        rounds: int,
        border_iterations: int,
        **shared: Any,
    ) -> None:
        super().__init__(**shared)
        require_count(rounds=rounds, border_iterations=border_iterations)
        self.prior_weight, self.first_spread, self.last_spread, self.start_weight = learnable(
            prior_weight=prior_weight,
            first_spread=first_spread,
            last_spread=last_spread,
            start_weight=start_weight,
        )
        self.noise_exponent, self.rounds, self.border_iterations = noise_exponent, rounds, border_iterations

    def denoise(self, latent: Tensor, spread: Tensor, turn: int) -> Tensor:
        raise NotImplementedError

    def restore(self, tile: Tile) -> Tensor:
        return self.solve(tile, tile.padded, tile.noise)

    def solve(self, tile: Tile, observed: Tensor, noise: Tensor) -> Tensor:
        """Restore `observed`, an image on the tile's canvas whose margin is a first guess."""
        weight = at_noise(self.start_weight, noise, 1.7)
        observed = tile.complete(observed, 0.0, weight * tile.gradient_power, self.border_iterations)
        latent = tile.wiener_system(observed)(weight)
        for turn in range(self.rounds):
            fall = turn / max(1, self.rounds - 1)
            scheduled = self.first_spread ** (1 - fall) * self.last_spread**fall
            spread = at_noise(scheduled, noise, self.noise_exponent)
            clean = self.denoise(latent, spread, turn)
            weight = self.prior_weight * (noise / spread).square()
            observed = tile.complete(observed, tile.mean_blur(clean), weight, self.border_iterations)
            latent = tile.wiener_system(observed, on_gradients=False)(weight, clean)
        return latent


class PlugAndPlay(Splitting):
    """Half-quadratic splitting with any denoiser as the proximal step. The other settings are `Splitting`'s.

    Parameters
    ----------
    denoiser : Denoiser
        Gets one image (1, C, H, W) at a time, and its noise as a 0-d tensor.
    channels : int or None
        1 or 3 for a denoiser that takes no other C. None reads that from a network of DeepInverse's, and
        leaves C as it comes for any other.
    """

    def __init__(self, denoiser: Denoiser, channels: int | None = None, **splitting: Any) -> None:
        super().__init__(**splitting)
        if not callable(denoiser):
            raise TypeError(f"the denoiser is called as denoiser(x, sigma), so it cannot be {denoiser!r}")
        if channels not in (None, 1, 3):
            raise ValueError(f"channels must be 1, 3 or null, got {channels!r}")
        self.denoiser, self.channels = denoiser, channels

    def denoise(self, latent: Tensor, spread: Tensor, turn: int) -> Tensor:
        # Cycle spinning, so that a denoiser's block grid lies elsewhere in each round.
        shifted = latent.roll((turn, 3 * turn), (-2, -1))
        denoise = partial(in_channels, self._call, self.channels or fixed_channels(self.denoiser))
        clean = torch.cat(list(map(denoise, shifted.split(1), spread.flatten().unbind())))
        return clean.roll((-turn, -3 * turn), (-2, -1))

    def _call(self, image: Tensor, sigma: Tensor) -> Tensor:
        # Our own network follows its input. Any other gets its input where its weights are.
        weight = None if isinstance(self.denoiser, NetworkDenoiser) else first_weight(self.denoiser)
        arguments = (image, sigma) if weight is None else (image.to(weight), sigma.to(weight))
        if torch.is_grad_enabled() and not under_transform():
            # A deep network's activations take tens of GB a megapixel, so the backward pass recomputes them.
            clean = checkpoint(self.denoiser, *arguments, use_reentrant=False)
        else:
            clean = self.denoiser(*arguments)
        if clean.shape != image.shape:
            raise ValueError(f"the denoiser turned {tuple(image.shape)} into {tuple(clean.shape)}")
        return clean.to(image)
