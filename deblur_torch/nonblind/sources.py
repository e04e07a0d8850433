"""Sources that are far brighter than the rest: stars, beads, and lamps in linear floats.

A linear filter rings in proportion to a source's flux, and clamping the rings adds flux. So the sources are
fitted separately, under a non-negativity constraint that conserves flux, and a solver gets the remainder.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from ..blur import Blur
from ..config.checks import require_above, require_count
from ..ops.clipping import ABOVE_WHITE, is_hdr
from ..ops.filling import filled
from ..ops.filters import box_mean, dilate, keep_above
from ..ops.groups import read_if_free
from ..ops.noise import estimate_noise
from .richardson_lucy import accelerated
from .sky import Sky
from .tile import Tile

_TINY, _MIN_BACKGROUND = 1e-9, 1e-5
_WING = 0.01  # of the threshold; fainter light is not counted to a source
_MIN_CONTRAST = 0.05  # a standard deviation; nearly any photo has more
_INEXACT_MARGIN = 2  # pixels by which an estimated kernel may miss a trail


class BrightSources(nn.Module):
    """Fit the bright sources by Richardson-Lucy over a smooth background, and restore the rest without them.

    Parameters
    ----------
    contrast : float
        A source stands above the sky by this many times the sky's unevenness, or else above white.
    iterations : int
        Of Richardson-Lucy. More give narrower sources.
    """

    def __init__(self, contrast: float, iterations: int) -> None:
        super().__init__()
        require_above(0, contrast=contrast)
        require_count(iterations=iterations)
        self.contrast, self.iterations = contrast, iterations

    def forward(self, tile: Tile, restore: Callable[[Tile], Tensor]) -> Tensor:
        level = self.threshold(tile.image, exact=tile.model.error is None)
        bright = _above(tile.image, level)
        if not read_if_free(bright.amax(), 1):
            return restore(tile)
        margin = _INEXACT_MARGIN * (tile.model.error is not None)
        with torch.no_grad():
            sources, background = self._fit(tile, dilate(bright, 2 + margin + max(tile.taps) // 6), level)
        light = tile.canvas.crop(tile.blur(sources))
        # Under a source, its photon noise and the fit's error dominate, so those pixels are unknown.
        clear = 1 - dilate(bright, 1 + margin)
        known = clear if tile.known is None else clear * tile.known
        rest = tile.with_data(image=torch.lerp(background, tile.image - light, clear), known=known)
        return _at_usual_contrast(rest, restore) + sources

    def are_in(self, image: Tensor, blur: Blur) -> bool:
        return bool(_above(image, self.threshold(image, exact=blur.error is None)).any())

    def threshold(self, image: Tensor, exact: bool) -> Tensor:
        """Where the blurred sources begin. It is infinite for a usual photo.

        A night photo can resemble a star field, so stars are looked for only under an `exact` PSF.
        """
        never = torch.full_like(image[:, :1, :1, :1], torch.inf)
        level = torch.where(is_hdr(image), ABOVE_WHITE, never)
        if not exact:
            return level
        sky = Sky.under(image)
        return torch.where(sky.starry > 0, sky.floor + self.contrast * sky.unevenness, level)

    def _fit(self, tile: Tile, lit: Tensor, level: Tensor) -> tuple[Tensor, Tensor]:
        """The sources on the canvas, and the photo's background under them. `lit` is 1 around their light."""
        background = filled(tile.image, 1 - lit)
        lit = tile.canvas.embed(lit) * tile.seen
        # Richardson-Lucy needs light that is positive, and an offset changes no source.
        offset = (-background.amin((1, 2, 3), keepdim=True)).clamp_min(0) + _MIN_BACKGROUND
        counts, floor = (tile.padded + offset).clamp_min(_TINY), tile.canvas.wrap(background) + offset
        coverage = tile.blur.adjoint(tile.seen).clamp_min(1e-3)

        def step(sources: Tensor) -> Tensor:
            surplus = lit * (counts / (floor + tile.blur(sources).clamp_min(0)) - 1)
            return sources * (1 + tile.blur.adjoint(surplus) / coverage).clamp_min(0)

        # Most of a source's blur falls on the lit pixels.
        possible = keep_above(tile.blur.adjoint(lit) / coverage, 0.5)
        start = possible * tile.blur.adjoint(lit * (counts - floor)).clamp_min(0)
        sources = accelerated(step, start, self.iterations)
        # Faint sources only fit the background's texture, and are dropped.
        height = tile.canvas.wrap((level - background).clamp(0, ABOVE_WHITE).expand_as(background))
        sources = sources * dilate(keep_above((sources - height).amax(1, keepdim=True), 0.0), 1)
        sources = accelerated(step, sources, self.iterations // 4)
        # A last step without the background gives each source exactly its flux above the background.
        ratio = lit * (counts - floor) / (tile.blur(sources).clamp_min(0) + _WING * height + _TINY)
        return sources * (tile.blur.adjoint(ratio) / coverage).clamp_min(0), background


def _above(image: Tensor, level: Tensor) -> Tensor:
    if not read_if_free(level.isfinite().any(), 1):
        return image.new_zeros(len(image), 1, 1, 1)  # spares a large photo several copies of itself
    return keep_above((box_mean(image, 1) - level).amax(1, keepdim=True), 0.0)


def _at_usual_contrast(tile: Tile, restore: Callable[[Tile], Tensor]) -> Tensor:
    """Stretch an empty sky to a photo's contrast for the solver, whose prior is tuned to that."""
    deviation, mean = torch.std_mean(tile.image.detach(), (1, 2, 3), keepdim=True)
    gain = (_MIN_CONTRAST / (deviation + _TINY)).clamp(1, 1e4)
    offset = (0.5 - gain * mean) * keep_above(gain, 1.0)
    image = tile.image * gain + offset
    noise = torch.where(gain > 1, estimate_noise(image).maximum(tile.noise), tile.noise)
    return (restore(tile.with_data(image=image, noise=noise)) - offset) / gain
