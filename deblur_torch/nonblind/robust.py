"""The default solver: made for real photos and imperfect kernels."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..blur import Blur, PerImage
from ..config.checks import require_count, require_non_negative
from ..ops.filters import box_mean, dilate, keep_above, opening
from ..ops.groups import read_if_free
from ..ops.noise import estimate_noise
from ..ops.tone import from_light, to_light
from ..ops.windows import CLIPPED, best_window
from ..priors.gradients import soft_threshold
from ..priors.spectrum import SpectrumModel, block_for
from ..progress import Callback
from ..solvers.admm import split_data_and_gradients
from .deconvolver import Deconvolver, Guide, Tile, at_noise, learnable
from .epll import Epll
from .highlights import Highlights
from .learned import Learned
from .ripples import calm_ripples
from .sources import BrightSources

_SPECTRUM_WINDOW = 768
_DARK_GROUND, _WIDE_MISFIT = 0.3, 0.04


class Facts(NamedTuple):
    guided: bool  # a reference was matched
    varies: bool
    rated: bool  # a decision said how wrong the blur may be


class Route(NamedTuple):
    name: str
    applies: Callable[[Facts], bool]


# The first that applies. Bright sources have been taken out before.
ROUTES = (
    Route("learned", lambda facts: not facts.guided and (facts.rated or facts.varies)),
    Route("sparse", lambda facts: facts.varies),
    Route("epll and sparse", lambda facts: facts.guided),
    Route("epll", lambda facts: True),
)


class Robust(Deconvolver):
    """Hands a blur that was rated, or that varies, to `learned`. For any other it mends the data first.

    At night, under a known tone curve, the `highlights` are restored apart.

    A total-variation pass under a robust data term predicts the blurred image. The prediction
    takes the place of what no kernel explains: pixels outside the frame, clipped lights, and
    residuals beyond `outlier` times the noise. Then `detail` restores the brightness. Colour keeps
    the first pass's result, whose stronger smoothing suits colour noise and JPEG's coarse chroma.
    Around a light whose misfit reaches `highlight_tolerance`, the result may not overshoot the input.
    Ripples go where the photo's slope is under `plain_slope` times the noise.
    With a guide, `guided`'s result makes up `guided_share` of the picture where the guide is trusted,
    and all of it if the blur varies.
    """

    takes_grid = True

    learnable = ("prior_weight", "balance", "admm_penalty", "outlier", "guided_share", "highlight_tolerance")

    def __init__(
        self,
        detail: Epll,
        guided: Deconvolver,
        prior_weight: float,
        balance: float,
        admm_penalty: float,
        outlier: float,
        guided_share: float,
        highlight_tolerance: float,
        iterations: int,
        plain_slope: float = 0.0,
        learned: Learned | None = None,
        highlights: Highlights | None = None,
        sources: BrightSources | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(**shared)
        require_count(iterations=iterations)
        self.prior_weight, self.balance, self.admm_penalty, self.outlier = learnable(
            prior_weight=prior_weight, balance=balance, admm_penalty=admm_penalty, outlier=outlier
        )
        self.guided_share, self.highlight_tolerance = learnable(
            guided_share=guided_share, highlight_tolerance=highlight_tolerance
        )
        require_non_negative(plain_slope=plain_slope)
        self.plain_slope, self.learned, self.highlights = plain_slope, learned, highlights
        self.detail, self.guided, self.iterations, self.sources = detail, guided, iterations, sources

    def measure_noise(self, image: Tensor, blur: Blur, confidence: Tensor | None) -> Tensor:
        if self.learned is not None and blur.error is not None:
            return self.learned.measure_noise(image, blur, None)
        return super().measure_noise(image, blur, confidence)

    def estimate_noise(self, image: Tensor, kernel: Tensor) -> Tensor:
        """All that the kernel fails to explain in the middle frequencies, where ringing comes from."""
        grey = best_window(image.detach().mean(1, keepdim=True), _SPECTRUM_WINDOW)
        white, taps = estimate_noise(grey).clamp_min(self.least_noise / 2), max(kernel.shape[-2:])
        block = block_for(grey, taps)
        if kernel.ndim == 3 and block >= max(32, taps):
            gains = torch.linspace(0, 2, 5, device=image.device, dtype=image.dtype).exp2()
            model = SpectrumModel(grey, white, block, (0.05, 0.3))
            white = white * model.likeliest_noise(kernel.detach(), gains).view(-1, 1, 1, 1)
        # A camera's noise is shared between its channels, so their mean hides none of it.
        return torch.maximum(estimate_noise(image), white * math.sqrt(image.shape[1]))

    def restore_whole(
        self,
        image: Tensor,
        blur: Blur,
        noise: Tensor,
        guide: Guide | None,
        callback: Callback | None,
        known: Tensor | None = None,
    ) -> Tensor:
        restore = partial(
            super().restore_whole, blur=blur, noise=noise, guide=guide, callback=callback, known=known
        )
        if self.highlights is None or blur.gamma is None or guide is not None:
            return restore(image)
        return self.highlights(image, blur, noise, restore)

    def restore(self, tile: Tile) -> Tensor:
        if self.sources is None or tile.guide is not None or tile.kernel.shape[-2:] == (1, 1):
            return self._routed(tile)
        return self.sources(tile, self._routed)

    def route(self, blur: Blur, guide: Guide | None) -> Route:
        facts = Facts(guide is not None, blur.varies, blur.error is not None)
        return next(
            route for route in ROUTES if route.applies(facts) and (route.name != "learned" or self.learned)
        )

    def describe(self, image: Tensor, blur: Blur, guide: Guide | None) -> str:
        blur = blur.blurs[0] if isinstance(blur, PerImage) else blur
        name = self.route(blur, guide).name
        has_sources = self.sources is not None and guide is None and self.sources.are_in(image, blur)
        return f"richardson_lucy on the bright sources, and {name} on the rest" if has_sources else name

    def _routed(self, tile: Tile) -> Tensor:
        name = self.route(tile.model, tile.guide).name
        if name == "learned":
            assert self.learned is not None
            return self._spare_wide_lights(tile, self.learned.restore(tile))
        if name == "sparse":
            return self.guided.restore(tile)
        if tile.guide is None:
            return self._unguided(tile)
        # The two err in different ways, so their mean beats both.
        trust = self.guided_share * box_mean(tile.canvas.embed(tile.guide.weight), 4)
        return torch.lerp(self._unguided(tile), self.guided.restore(tile), trust)

    def _unguided(self, tile: Tile) -> Tensor:
        if tile.kernel.shape[-2:] == (1, 1):
            return tile.padded  # no blur to undo, and the grain is the photographer's
        clipped = keep_above(tile.padded, CLIPPED) * (1 - keep_above(tile.padded, 1.001))
        rough, mended = self._mend(tile, clipped)
        channels = tile.image.shape[1]
        brightness = self.detail.solve(tile, mended.mean(1, keepdim=True), tile.noise / math.sqrt(channels))
        sharp = rough + (brightness - rough.mean(1, keepdim=True))
        if self.plain_slope:
            sharp = calm_ripples(sharp, tile.mean_blur(sharp), tile.kernel, self.plain_slope * tile.noise)
        sharp = self._calm_highlights(tile, sharp, mended, clipped)
        if tile.kernel.requires_grad or len(tile.kernel) == 1:
            return sharp
        h, w = tile.kernel.shape[-2:]
        no_blur = keep_above(tile.kernel[:, None, h // 2, None, w // 2, None], 1 - 1e-6)
        return torch.lerp(sharp, tile.padded, no_blur)  # in a batch as alone

    def _spare_wide_lights(self, tile: Tile, sharp: Tensor) -> Tensor:
        """A wide, clipped light on a dark ground hides its shape. Keep the photo where `sharp` fails it."""
        size, photo = max(tile.taps), tile.padded
        small = F.avg_pool2d(photo.detach(), 2, ceil_mode=True).mean(1, keepdim=True)
        lights = opening(keep_above(small, CLIPPED), 1)
        lights = lights * keep_above(dilate(-small, 4 + size // 4), -_DARK_GROUND)
        if not read_if_free(lights.amax(), 1):
            return sharp
        gamma = 1.0 if tile.model.gamma is None else tile.model.gamma.view(-1, 1, 1, 1)
        with torch.no_grad():
            reblurred = from_light(tile.blur(to_light(sharp, gamma)), gamma).clamp_max(1)
            misfit = F.avg_pool2d((reblurred - photo).abs().mean(1, keepdim=True), 2, ceil_mode=True)
            failed = (box_mean(misfit, 1 + size // 4) / _WIDE_MISFIT - 1).clamp(0, 1)
            zone = box_mean(dilate(failed * lights, 2 + size // 3), 1 + size // 8)
        return torch.lerp(sharp, photo, F.interpolate(zone, photo.shape[-2:], mode="bilinear"))

    def _calm_highlights(self, tile: Tile, sharp: Tensor, mended: Tensor, clipped: Tensor) -> Tensor:
        """Where the kernel fails beside a clipped light, hold the result within the input's local range."""
        size = max(tile.kernel.shape[-2:])
        failed = (tile.seen * (1 - clipped) * (tile.padded - mended).abs()).amax(1, keepdim=True)
        failed = box_mean(failed, size // 4) * dilate(clipped.amax(1, keepdim=True), size // 2)
        zone = box_mean(dilate((failed / self.highlight_tolerance).clamp_max(1), size), size // 3)
        lowest, highest = -dilate(-tile.padded, size // 6), dilate(tile.padded, size // 6)
        return torch.lerp(sharp, sharp.clamp(lowest, highest), zone)

    def _mend(self, tile: Tile, clipped: Tensor) -> tuple[Tensor, Tensor]:
        """A rough sharp image, and the blurred one as it would be without outliers."""
        limit = self.outlier * tile.noise

        def credible(blurred: Tensor) -> Tensor:
            """The part of y − blurred to believe. A clipped pixel only says "at least this bright"."""
            residual = tile.padded - blurred
            residual = torch.addcmul(residual, clipped, residual.clamp_max(0), value=-1)
            return tile.seen * residual.clamp(-limit, limit)

        share = 1 / (1 + self.admm_penalty.to(tile.noise))
        weight, balance = (
            at_noise(self.prior_weight, tile.noise, 1.5),
            at_noise(self.balance, tile.noise, 1.2),
        )
        rough, reblurred = split_data_and_gradients(
            tile.wiener_system(),
            lambda blurred: torch.addcmul(blurred, share, credible(blurred)),
            partial(soft_threshold, threshold=weight / (self.admm_penalty * balance)),
            balance,
            self.iterations,
        )
        return rough, reblurred + credible(reblurred)
