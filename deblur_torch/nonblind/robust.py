"""The default solver: made for real photos and imperfect kernels."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..blur import Blur, PerImage
from ..config.checks import require_count, require_non_negative
from ..ops.filters import box_mean, dilate, keep_above
from ..ops.noise import estimate_noise
from ..ops.windows import CLIPPED, best_window
from ..priors.gradients import soft_threshold
from ..priors.spectrum import SpectrumModel, block_for
from ..solvers.admm import split_data_and_gradients
from .deconvolver import Deconvolver, Guide, Tile, at_noise, learnable
from .epll import Epll
from .fusion import fused
from .learned import Learned
from .ripples import calm_ripples
from .sources import BrightSources

_SPECTRUM_WINDOW = 768


class Facts(NamedTuple):
    guided: bool  # a reference was matched
    varies: bool
    rated: bool  # a decision said how wrong the blur may be


class Route(NamedTuple):
    name: str
    applies: Callable[[Facts], bool]


# The first that applies and has its solver. Bright sources have been taken out before.
ROUTES = (
    Route("learned and the reference", lambda facts: facts.guided),
    Route("learned", lambda facts: facts.rated or facts.varies),
    Route("sparse", lambda facts: facts.varies),
    Route("epll and sparse", lambda facts: facts.guided),
    Route("epll", lambda facts: True),
)


class Robust(Deconvolver):
    """The default solver: it takes out bright sources, and hands the rest to the solver that `ROUTES` names.

    On the EPLL route, a total-variation pass under a Huber data term first predicts the blurred image. That
    replaces what no kernel explains: the outside of the frame, clipped lights and outliers. EPLL then
    restores the brightness, and colour keeps the smoother first pass.

    Parameters
    ----------
    detail, guided, learned : Epll and Deconvolver and Learned or None
        The routes' solvers: EPLL, one that takes a guide, and the network. None leaves the last out.
    prior_weight, balance, admm_penalty, iterations : float and int
        The first pass: its weight on total variation, ADMM's two penalties, and its steps.
    outlier : float
        Residuals beyond so many times the noise are replaced.
    guided_share : float
        How much of a reference's detail is taken, where it is trusted.
    highlight_tolerance : float
        Around a clipped light with a larger residual, the result may not overshoot the input.
    plain_slope : float
        Ripples are removed where the photo's slope is under so many times the noise.
    sources : BrightSources or None
        Fits stars and lights far above white apart.
    """

    takes_guide = True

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
        self.plain_slope, self.learned = plain_slope, learned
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

    def restore(self, tile: Tile) -> Tensor:
        if self.sources is None or tile.guide is not None or tile.is_sharp:
            return self._routed(tile)
        return self.sources(tile, self._routed)

    def route(self, blur: Blur, guide: Guide | None) -> Route:
        facts = Facts(guide is not None, blur.varies, blur.error is not None)
        return next(
            route
            for route in ROUTES
            if route.applies(facts) and (self.learned or "learned" not in route.name)
        )

    def describe(self, image: Tensor, blur: Blur, guide: Guide | None) -> str:
        blur = blur.blurs[0] if isinstance(blur, PerImage) else blur
        name = self.route(blur, guide).name
        has_sources = self.sources is not None and guide is None and self.sources.are_in(image, blur)
        return f"richardson_lucy on the bright sources, and {name} on the rest" if has_sources else name

    def _routed(self, tile: Tile) -> Tensor:
        name = self.route(tile.model, tile.guide).name
        if self.learned is not None and "learned" in name:
            return fused(tile, self.learned.restore(tile), self.guided_share)
        if name == "sparse":
            return self.guided.restore(tile)
        if tile.guide is None:
            return self._unguided(tile)
        # The two err in different ways, so their mean beats both.
        trust = self.guided_share * box_mean(tile.canvas.embed(tile.guide.weight), 4)
        return torch.lerp(self._unguided(tile), self.guided.restore(tile), trust)

    def _unguided(self, tile: Tile) -> Tensor:
        if tile.is_sharp:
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
