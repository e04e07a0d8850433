"""The default solver: made for real photos and imperfect kernels."""

import math
from enum import StrEnum
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ..blur import Blur, PerImage
from ..config.checks import require_count, require_non_negative
from ..ops.clipping import one_sided, saturated
from ..ops.derivatives import gradient
from ..ops.filters import box_mean, dilate, keep_above
from ..priors.gradients import soft_threshold
from ..solvers.admm import split_data_and_gradients
from .deconvolver import Deconvolver, Guide, Tile, at_noise, learnable
from .epll import Epll
from .iterative import regularised_inverse
from .learned import Learned
from .noise import spectral_noise, with_kernel_error
from .sources import BrightSources

# Of a Wiener filter, on gradients and on values. What it passes is taken from the photo.
_PASSBAND = (0.3, 1e-3)
_MIN_KEPT = 4.0  # in units of Σk², which is what blur leaves of white gradients' energy


class Route(StrEnum):
    """The solver that `Robust` hands a tile to. The value is what `Result.solver` says."""

    LEARNED = "learned"
    GUIDED_LEARNED = "learned and the reference"
    SPARSE = "sparse"
    EPLL = "epll"
    GUIDED_EPLL = "epll and sparse"


class Robust(Deconvolver):
    """The default solver: it takes out bright sources, and hands the rest to the solver of its `route`.

    On the EPLL route, a first pass minimises a Huber data term with total variation. Its reblurred result
    replaces the data outside the frame, clipped pixels and outliers. EPLL then restores the luminance, and
    the chrominance is that of the first pass.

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
        Ringing is suppressed where the photo's gradient is under so many times the noise.
    sources : BrightSources or None
        Separates stars, and lights far above white, from the rest.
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

    def route(self, blur: Blur, guide: Guide | None) -> Route:
        if self.learned is not None and guide is not None:
            return Route.GUIDED_LEARNED
        if self.learned is not None and (blur.varies or blur.error is not None):
            return Route.LEARNED
        if blur.varies:
            return Route.SPARSE
        return Route.EPLL if guide is None else Route.GUIDED_EPLL

    def measure_noise(
        self, image: Tensor, blur: Blur, confidence: Tensor | None, measured: Tensor | None = None
    ) -> Tensor:
        if self.learned is not None and blur.error is not None:
            return self.learned.measure_noise(image, blur, confidence, measured)
        noise = spectral_noise(image, blur, self.least_noise / 2)
        return with_kernel_error(noise.clamp_min(self.least_noise), confidence)

    def restore(self, tile: Tile) -> Tensor:
        if self.sources is None or tile.guide is not None or tile.is_sharp:
            return self._routed(tile)
        return self.sources(tile, self._routed)

    def describe(self, image: Tensor, blur: Blur, guide: Guide | None) -> str:
        blur = blur.blurs[0] if isinstance(blur, PerImage) else blur
        name = self.route(blur, guide).value
        has_sources = self.sources is not None and guide is None and self.sources.are_in(image, blur)
        return f"richardson_lucy on the bright sources, and {name} on the rest" if has_sources else name

    def _routed(self, tile: Tile) -> Tensor:
        match self.route(tile.model, tile.guide):
            case Route.LEARNED | Route.GUIDED_LEARNED if self.learned is not None:
                return _fused(tile, self.learned.restore(tile), self.guided_share)
            case Route.SPARSE:
                return self.guided.restore(tile)
            case Route.GUIDED_EPLL if tile.guide is not None:
                # Their errors are partly independent, so their mean is better than either.
                trust = self.guided_share * box_mean(tile.canvas.embed(tile.guide.weight), 4)
                return torch.lerp(self._epll(tile), self.guided.restore(tile), trust)
        return self._epll(tile)

    def _epll(self, tile: Tile) -> Tensor:
        if tile.is_sharp:
            return tile.padded  # a sharp photo is not denoised
        clipped = saturated(tile.padded)
        rough, inliers = self._first_pass(tile, clipped)
        channels = tile.image.shape[1]
        brightness = self.detail.solve(tile, inliers.mean(1, keepdim=True), tile.noise / math.sqrt(channels))
        sharp = rough + (brightness - rough.mean(1, keepdim=True))
        if self.plain_slope:
            sharp = suppress_ringing(sharp, tile.mean_blur(sharp), tile.kernel, self.plain_slope * tile.noise)
        sharp = self._limit_overshoot(tile, sharp, inliers, clipped)
        if tile.kernel.requires_grad or len(tile.kernel) == 1:
            return sharp
        h, w = tile.kernel.shape[-2:]
        no_blur = keep_above(tile.kernel[:, None, h // 2, None, w // 2, None], 1 - 1e-6)
        return torch.lerp(sharp, tile.padded, no_blur)  # as `is_sharp`, for one image of a batch

    def _limit_overshoot(self, tile: Tile, sharp: Tensor, inliers: Tensor, clipped: Tensor) -> Tensor:
        """Where the kernel fails beside a clipped light, hold the result within the input's local range."""
        size = max(tile.kernel.shape[-2:])
        failed = (tile.seen * (1 - clipped) * (tile.padded - inliers).abs()).amax(1, keepdim=True)
        failed = box_mean(failed, size // 4) * dilate(clipped.amax(1, keepdim=True), size // 2)
        zone = box_mean(dilate((failed / self.highlight_tolerance).clamp_max(1), size), size // 3)
        lowest, highest = -dilate(-tile.padded, size // 6), dilate(tile.padded, size // 6)
        return torch.lerp(sharp, sharp.clamp(lowest, highest), zone)

    def _first_pass(self, tile: Tile, clipped: Tensor) -> tuple[Tensor, Tensor]:
        """A rough sharp image, and the blurred one as it would be without outliers."""
        limit = self.outlier * tile.noise

        def huber(blurred: Tensor) -> Tensor:
            """The residual, clamped as the Huber loss's gradient is."""
            return tile.seen * one_sided(tile.padded - blurred, clipped).clamp(-limit, limit)

        share = 1 / (1 + self.admm_penalty.to(tile.noise))
        weight = at_noise(self.prior_weight, tile.noise, 1.5)
        balance = at_noise(self.balance, tile.noise, 1.2)
        rough, reblurred = split_data_and_gradients(
            tile.wiener_system(),
            lambda blurred: torch.addcmul(blurred, share, huber(blurred)),
            partial(soft_threshold, threshold=weight / (self.admm_penalty * balance)),
            balance,
            self.iterations,
        )
        return rough, reblurred + huber(reblurred)


def _fused(tile: Tile, restored: Tensor, share: Tensor) -> Tensor:
    """`restored`, moved by `share` towards the tile's guide where that is trusted, in the blur's null space.

    The guide's errors of shading and position lie mostly in the low frequencies, so those are the photo's.
    """
    if tile.guide is None:
        return restored
    trust = share * box_mean(tile.guide.weight, 4)
    change = tile.canvas.embed(trust * (tile.guide.image - tile.canvas.crop(restored)))
    on_gradients, on_values = (torch.full_like(tile.noise, value) for value in _PASSBAND)
    blurred = tile.blur(change)
    passed = regularised_inverse(tile.blur, blurred, None, on_gradients, on_values, 0, tile.cg_iterations)
    return restored + change - passed


def suppress_ringing(sharp: Tensor, reblurred: Tensor, kernel: Tensor, slope: Tensor) -> Tensor:
    """`sharp`, faded to `reblurred` where that is flatter than `slope` and has lost nearly all its detail.

    Ringing consists of the frequencies that `kernel` (B, h, w) erases, so reblurring removes it. Texture has
    other frequencies too, which survive.
    """
    radius = max(3, max(kernel.shape[-2:]) // 4)

    def energy(image: Tensor) -> Tensor:
        down, across = gradient(image)
        squares = torch.addcmul(down * down, across, across).mean(1, keepdim=True)
        return box_mean(box_mean(squares, radius), radius)

    kept = energy(reblurred)
    usual = _MIN_KEPT * kernel.square().sum((-2, -1)).view(-1, 1, 1, 1) * energy(sharp)
    texture = torch.maximum(kept / (usual + 1e-12), kept / (2 * slope.square()))
    return torch.lerp(sharp, reblurred, (2 - 2 * texture).clamp(0, 1))
