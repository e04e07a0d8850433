"""What every non-blind solver shares: checks, the noise level and tiling."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import torch
from torch import Tensor, nn

from ..ops.blur import Blur, GridBlur, UniformBlur
from ..ops.borders import Canvas
from ..ops.convolution import check_images
from ..ops.fourier import Shape, gradient_power, spatial_shape
from ..ops.noise import check_noise, estimate_noise, noise_level
from ..ops.wiener import WienerSystem
from ..progress import Callback, Progress
from ..settings import require_above, require_count, require_non_negative
from ..solvers.margins import margin_correction
from .tiling import spans

_TRUSTED = 0.75
_WORST_MISFIT = 0.025  # the noise that a kernel of no confidence counts as


@dataclass(frozen=True)
class Guide:
    """A sharp reference, warped and recoloured to match the blurred image."""

    image: Tensor  # (B, C, H, W)
    weight: Tensor  # (B, 1, H, W): from 0 to 1, how far each pixel can be trusted


@dataclass(frozen=True)
class Tile:
    """One piece of the blurred image, with what a solver needs to restore it."""

    image: Tensor  # (B, C, h, w)
    kernel: Tensor  # (B or 1, s, s), or a grid (B or 1, rows, columns, s, s)
    noise: Tensor  # (B, 1, 1, 1)
    guide: Guide | None = None
    origin: Shape = (0, 0)
    extent: Shape | None = None  # of the whole image

    @cached_property
    def canvas(self) -> Canvas:
        h, w = spatial_shape(self.kernel)
        return Canvas.around(self.image, (h + 12, w + 12))

    @cached_property
    def padded(self) -> Tensor:
        return self.canvas.wrap(self.image)

    @cached_property
    def seen(self) -> Tensor:
        """1 on the image and 0 on the canvas's margin."""
        return self.canvas.embed(torch.ones_like(self.image[:1, :1]))

    @cached_property
    def gradient_power(self) -> Tensor:
        return gradient_power(self.canvas.shape, self.image)

    @cached_property
    def mean_blur(self) -> UniformBlur:
        return UniformBlur(self.kernel.mean((1, 2)) if self.kernel.ndim == 5 else self.kernel, self.canvas)

    @cached_property
    def blur(self) -> Blur:
        if self.kernel.ndim == 5:
            return GridBlur(self.kernel, self.canvas, self.origin, self.extent)
        return self.mean_blur

    def wiener_system(self, observed: Tensor | None = None, on_gradients: bool = True) -> WienerSystem:
        """The closed-form step for the padded image, or for another `observed` on the canvas."""
        spectrum = torch.fft.rfft2(self.padded if observed is None else observed)
        return WienerSystem(
            spectrum, self.mean_blur, self.canvas, self.gradient_power if on_gradients else 1.0
        )

    def complete(
        self, observed: Tensor, expected: Tensor | float, stiffness: Tensor, iterations: int
    ) -> Tensor:
        """`observed` with the margin for which the closed-form step is the one with unknown borders.

        That step leaves the share stiffness / (|K|² + stiffness) of `observed − expected` as its
        residual, where `expected` is its prior's blurred mean. The right margin leaves none outside.
        """
        left_over = stiffness / (self.mean_blur.power + stiffness)
        return observed + margin_correction(observed - expected, 1 - self.seen, left_over, iterations)


class Deconvolver(nn.Module):
    """Base of the non-blind solvers. A subclass writes `restore`.

    Results are differentiable in the image and the kernel, and in the solver's weights after
    `solver.requires_grad_()`. Images longer than `tile_size` go in tiles, which bounds the memory.
    An estimated noise counts as `least_noise` at least, since real blur is never exactly the kernel's.
    """

    takes_grid = False  # and a guide

    def __init__(self, noise: float | str = "auto", least_noise: float = 0.0, tile_size: int = 1536) -> None:
        super().__init__()
        check_noise(noise)
        require_count(32, tile_size=tile_size)
        require_non_negative(least_noise=least_noise)
        self.noise, self.least_noise, self.tile_size = noise, least_noise, tile_size

    def noise_in(
        self,
        image: Tensor,
        kernel: Tensor,
        noise: Tensor | float | str | None = None,
        confidence: Tensor | None = None,
    ) -> Tensor:
        """(B, 1, 1, 1): the noise that sets the weights, from `noise` or else the solver's own setting.

        A doubtful kernel's error rings, so a low `confidence` (B,) adds to an estimated noise.
        """
        noise = self.noise if noise is None else noise
        if not (isinstance(noise, str) and noise == "auto"):
            return noise_level(image, noise)
        level = self.estimate_noise(image, kernel).clamp_min(self.least_noise)
        if confidence is None:
            return level
        doubt = (1 - confidence.to(level) / _TRUSTED).clamp_min(0).view(-1, 1, 1, 1)
        return torch.hypot(level, _WORST_MISFIT * doubt)

    def estimate_noise(self, image: Tensor, kernel: Tensor) -> Tensor:
        return estimate_noise(image)

    def restore(self, tile: Tile) -> Tensor:
        """The sharp image on the tile's canvas."""
        raise NotImplementedError

    def forward(
        self,
        image: Tensor,
        kernel: Tensor,
        noise: Tensor | float | None = None,
        guide: Guide | None = None,
        callback: Callback | None = None,
    ) -> Tensor:
        """Restore (B, C, H, W), given kernels (h, w), (B, h, w) or (B, rows, columns, h, w) that sum to 1."""
        check_images(image)
        kernel = self._checked(kernel, image, guide)
        level = self.noise_in(image, kernel, noise)
        extent = spatial_shape(image)
        axes = (
            spans(side, self.tile_size, 2 * taps + 32)
            for side, taps in zip(extent, kernel.shape[-2:], strict=True)
        )
        cuts = list(product(*axes))
        sharp = torch.zeros_like(image)
        for done, (rows, columns) in enumerate(cuts, 1):
            part = (..., rows.pixels, columns.pixels)
            local_guide = None if guide is None else Guide(guide.image[part], guide.weight[part])
            tile = Tile(image[part], kernel, level, local_guide, (rows.start, columns.start), extent)
            blend = rows.weights(image)[:, None] * columns.weights(image)
            sharp[part].addcmul_(tile.canvas.crop(self.restore(tile)), blend)
            if callback is not None:
                callback(Progress("image", done / len(cuts)))
        return sharp

    def _checked(self, kernel: Tensor, image: Tensor, guide: Guide | None) -> Tensor:
        kernel = kernel[None] if kernel.ndim == 2 else kernel
        if kernel.ndim not in (3, 5) or len(kernel) not in (1, len(image)):
            raise ValueError(
                f"expected one kernel, or one for each of {len(image)} images; got {tuple(kernel.shape)}"
            )
        if not self.takes_grid and (kernel.ndim == 5 or guide is not None):
            raise ValueError("this solver takes neither a grid of kernels nor a guide: use sparse or auto")
        return kernel.to(image)


def learnable(**weights: float) -> list[nn.Parameter]:
    """Positive weights as parameters, frozen so that ordinary use builds no graph."""
    require_above(0, **weights)
    return [nn.Parameter(torch.tensor(float(value)), requires_grad=False) for value in weights.values()]


def at_noise(weight: Tensor, noise: Tensor, exponent: float) -> Tensor:
    """A weight that was chosen for 1% noise, moved to the noise at hand."""
    return weight * (noise / 0.01) ** exponent
