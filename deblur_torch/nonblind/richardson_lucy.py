"""Richardson 1972 and Lucy 1974, with total variation (Dey et al. 2006) and clipping (Whyte et al. 2014)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..config.checks import require_count
from ..ops.clipping import CLIPPED
from ..ops.derivatives import gradient, gradient_adjoint
from ..ops.filters import box_mean, dilate, keep_above
from ..ops.tone import from_light, to_light
from .deconvolver import Regularised, Tile
from .sky import Sky

_TINY = 1e-6
_KNEE = 50.0  # how abruptly the sensor's response levels off
_BRIGHT = 0.9
_MIN_SEEN = 1e-3  # of a pixel's light; with less in the frame, it is left as it is


class RichardsonLucy(Regularised):
    """The maximum a posteriori image under Poisson noise and a total-variation prior, with x ≥ 0.

    Pixels outside the frame are unknowns, and steps gather momentum (Biggs and Andrews 1997). On a field of
    point sources nothing may fall below the sky, which would leave dark rings.

    Parameters
    ----------
    iterations : int
        More give a sharper and noisier picture.
    """

    def __init__(self, iterations: int, **shared: Any) -> None:
        super().__init__(**shared)
        require_count(iterations=iterations)
        self.iterations = iterations

    def restore(self, tile: Tile) -> Tensor:
        gamma = None if tile.model.gamma is None else tile.model.gamma.view(-1, 1, 1, 1)
        counts = (tile.padded if gamma is None else to_light(tile.padded, gamma)).clamp_min(_TINY)
        white = counts.new_ones(()) if gamma is None else to_light(torch.ones_like(gamma), gamma)
        floor, _, starry = Sky.under(tile.canvas.crop(counts))
        sky = tile.canvas.wrap(floor * starry)
        weight = self.weight(tile).clamp_max(0.1)
        coverage = tile.blur.adjoint(tile.seen)

        def step(latent: Tensor) -> Tensor:
            factor = self.factor(tile, latent + sky, counts, white, coverage)
            return latent * factor / (1 + weight * _curvature(latent, tile.noise))

        latent = accelerated(step, (counts - sky).clamp_min(_TINY), self.iterations)
        return latent + sky if gamma is None else from_light(latent + sky, gamma)

    def factor(self, tile: Tile, latent: Tensor, counts: Tensor, white: Tensor, coverage: Tensor) -> Tensor:
        """What one step multiplies the image by."""
        surplus = tile.seen * (counts / tile.blur(latent).clamp_min(_TINY) - 1)
        return (1 + tile.blur.adjoint(surplus) / (coverage + _MIN_SEEN)).clamp_min(0)


class ThroughClipping(RichardsonLucy):
    """Richardson-Lucy through a sensor that levels off at white, so that a lamp may be far brighter.

    A lamp's brightness is poorly determined, so the other pixels are updated only from data that no lamp
    reaches. That keeps the lamp's error from ringing around it.
    """

    def factor(self, tile: Tile, latent: Tensor, counts: Tensor, white: Tensor, coverage: Tensor) -> Tensor:
        lamps = dilate(keep_above(latent, _BRIGHT * white), 3)
        reblurred = tile.blur(latent).clamp_min(_TINY)
        excess = _KNEE * (reblurred / white - 1)
        response = (reblurred - white / _KNEE * torch.nn.functional.softplus(excess)).clamp_min(_TINY)
        # The response's slope. It vanishes above white, but only where the data is clipped too.
        clipped = keep_above(counts, CLIPPED**3 * white)
        slope = torch.lerp(torch.ones_like(excess), torch.sigmoid(-excess), clipped)
        surplus = tile.seen * slope * (counts / response - 1)
        unlit = 1 - keep_above(tile.blur(lamps * latent), 0.5 * reblurred)
        for_lamps, for_rest = (tile.blur.adjoint(part) for part in (surplus, surplus * unlit))
        return (1 + torch.lerp(for_rest, for_lamps, box_mean(lamps, 1)) / (coverage + _MIN_SEEN)).clamp_min(0)


def accelerated(step: Callable[[Tensor], Tensor], start: Tensor, iterations: int) -> Tensor:
    """Iterate a multiplicative `step` with the extrapolation of Biggs and Andrews 1997."""
    latent = ahead = start
    for count in range(iterations):
        previous, latent = latent, step(ahead)
        growth = ((latent + _TINY) / (previous + _TINY)).clamp(0.5, 2)
        ahead = latent * growth ** min(0.85, count / (count + 3))
    return latent


def _curvature(image: Tensor, noise: Tensor) -> Tensor:
    """The gradient of the total variation, from −4 to 4. Gradients below the `noise` count as smooth."""
    down, across = gradient(image)
    scale = (down.square() + across.square() + noise.square()).rsqrt()
    return gradient_adjoint(down * scale, across * scale)
