"""The image pyramid that kernels are estimated on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from ..config.checks import require_above, require_count
from ..ops.blur import UniformBlur
from ..ops.borders import Canvas, border_window
from ..ops.derivatives import inner_gradient
from ..ops.filters import box_mean
from ..ops.fourier import Shape, anisotropy, gradient_power, power, spatial_shape
from ..ops.resampling import sample
from ..ops.wiener import WienerSystem
from ..ops.windows import best_corner, cornerness, crop, window_shape
from ..pipeline.problem import Problem

T = TypeVar("T")

_USUAL_DEVIATION = 0.22
_MIN_KNOWN = 0.65  # the share of a kernel's frame; along a straight edge it is a half
_NEAR = 0.2  # in levels; a smaller remainder gets no level of its own
_REGION_IN_WINDOWS = 3  # the coarse levels of a large photo see this many windows' width of it


@dataclass(frozen=True)
class Level:
    """A window of the blurred image at one scale. It caches what steps keep computing from it.

    Attributes
    ----------
    blurred : Tensor
        (B, 1, h, w).
    noise : Tensor
        (B, 1, 1, 1): the standard deviation in the full-size image.
    kernel_size : int
        The kernel's side at this scale.
    step : float
        The width of a pixel, in full-size pixels.
    corner : Tensor
        (B, 2): where the window starts, in full-size pixels.
    known : Tensor or None
        (B, 1, h, w): the share of each pixel that the camera took; the rest is a smooth fill.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.methods import Pyramid
    >>> import deblur_torch
    >>> problem = deblur_torch.build_method("l0", kernel_size=15).prepare(torch.rand(1, 1, 64, 64))
    >>> level = Pyramid(2.0, 5, None, 3)(problem)[1]
    >>> level.shape, level.step, level.padded.shape[-2:] == level.canvas.shape
    ((32, 32), 2.0, True)
    """

    blurred: Tensor
    noise: Tensor
    kernel_size: int
    step: float
    corner: Tensor
    known: Tensor | None = field(default=None, kw_only=True)

    @property
    def shape(self) -> Shape:
        return spatial_shape(self.blurred)

    def repeated(self, count: int) -> "Level":
        """Each image `count` times in a row."""
        blurred, noise, corner = (
            part.repeat_interleave(count, 0) for part in (self.blurred, self.noise, self.corner)
        )
        known = None if self.known is None else self.known.repeat_interleave(count, 0)
        return Level(blurred, noise, self.kernel_size, self.step, corner, known=known)

    def once(self, derive: Callable[["Level"], T]) -> T:
        """`derive(level)`, kept for later rounds. It must be the same function or method each time."""
        if derive not in self._derived:
            self._derived[derive] = derive(self)
        return self._derived[derive]

    @cached_property
    def _derived(self) -> dict[Callable, Any]:
        return {}

    @cached_property
    def contrast(self) -> Tensor:
        """(B, 1, 1, 1): about 1 for a well-exposed photo, and less for a dim or hazy one."""
        return (self.blurred.std((1, 2, 3), keepdim=True) / _USUAL_DEVIATION).clamp(0.05, 1.3)

    @cached_property
    def canvas(self) -> Canvas:
        return Canvas.around(self.blurred, (self.kernel_size + 8,) * 2)

    @cached_property
    def padded(self) -> Tensor:
        return self.canvas.wrap(self.blurred)

    @cached_property
    def spectrum(self) -> Tensor:
        return torch.fft.rfft2(self.padded)

    @cached_property
    def gradient_power(self) -> Tensor:
        return gradient_power(self.canvas.shape, self.blurred)

    @cached_property
    def taper(self) -> Tensor:
        """1, fading to 0 towards the borders and towards unknown areas."""
        return self.where_known(border_window(self.blurred, self.kernel_size))

    def where_known(self, weights: Tensor) -> Tensor:
        """`weights`, faded out near an unknown area. A stray unknown pixel costs only itself."""
        return weights if self.known is None else weights * self._clearance

    @cached_property
    def _clearance(self) -> Tensor:
        assert self.known is not None
        share = box_mean(self.known, self.kernel_size // 2)
        return self.known * ((share - _MIN_KNOWN) / (1 - _MIN_KNOWN)).clamp(0, 1).square()

    def tapered_spectrum(self, image: Tensor) -> Tensor:
        """The spectrum, on the canvas's grid, of `image` faded out towards its borders."""
        return torch.fft.rfft2(image * self.taper, s=self.canvas.shape)

    @cached_property
    def gradient_spectrum(self) -> Tensor:
        return self.tapered_spectrum(inner_gradient(self.blurred))

    @cached_property
    def prominence(self) -> Tensor:
        """On the canvas's grid: 1 + how far each frequency stands above others of its wavelength."""
        return 1 + anisotropy(
            power(self.gradient_spectrum).sum(1, keepdim=True), self.canvas.shape, self.kernel_size
        )

    def wiener_system(self, kernel: Tensor, prior_power: Tensor | float) -> WienerSystem:
        return WienerSystem(self.spectrum, UniformBlur(kernel, self.canvas), self.canvas, prior_power)


class Scene:
    """The part of a photo that levels are cut from: all of it, or the best `side`² pixels of a large one."""

    def __init__(self, problem: Problem, side: int, lobes: int) -> None:
        self.grey, self.noise, self.lobes = problem.grey, problem.noise, lobes
        self.known = problem.known
        self.shape = window_shape(spatial_shape(self.grey), side)
        if self.shape != spatial_shape(self.grey):
            corner = best_corner(cornerness(self.grey), spatial_shape(self.grey), self.shape)
            self.grey = crop(self.grey, corner, self.shape)
            self.known = None if self.known is None else crop(self.known, corner, self.shape)

    def narrowed(self, problem: Problem) -> Problem:
        """`problem` with this part as its `grey`, so that no later step searches a large photo again."""
        return replace(problem, grey=self.grey, known=self.known)

    @cached_property
    def score(self) -> Tensor:
        return cornerness(self.grey)

    def level(self, step: float, kernel_size: int, window: int | None, within: Level | None = None) -> Level:
        """The most corner-rich `window`² pixels of width `step`, inside a coarser level's if given."""
        shape = max(1, int(self.shape[0] / step)), max(1, int(self.shape[1] / step))
        if window is not None:
            shape = window_shape(shape, max(window, 4 * kernel_size))
        corner = best_corner(self.score, self.shape, (int(shape[0] * step), int(shape[1] * step)))
        if within is not None:
            corner = _within(within, corner, (shape[0] * step, shape[1] * step))

        def cut(image: Tensor) -> Tensor:
            return crop(image, corner, shape) if step == 1 else sample(image, shape, corner, step, self.lobes)

        known = None if self.known is None else cut(self.known).clamp(0, 1)
        return Level(
            cut(self.grey), self.noise, min(kernel_size, (min(shape) - 1) | 1), step, corner, known=known
        )


def scaled_size(kernel_size: int, step: float) -> int:
    """The odd side that holds a kernel on a level whose pixels are `step` wide."""
    return max(3, math.ceil(kernel_size / step - 0.5) | 1)


def geometric_steps(coarsest: float, finest: float, depth: int) -> list[float]:
    """The pixel widths of `depth` + 1 levels at a constant ratio, from `coarsest` to `finest`."""
    return [finest * (coarsest / finest) ** (index / max(1, depth)) for index in range(depth, -1, -1)]


def steps_between(coarse: float, finest: float, ratio: float) -> list[float]:
    """The pixel widths of the levels that follow `coarse`, about `ratio` apart, down to `finest`."""
    depth = max(1, math.ceil(math.log(coarse / finest, ratio) - _NEAR))
    return geometric_steps(coarse, finest, depth)[1:]


class Pyramid(nn.Module):
    """Cut a `Problem` into a list of `Level`, coarsest first.

    Parameters
    ----------
    ratio : float
        Between the scales of two levels.
    coarsest_size : int
        The kernel's width on the first level, at most, in pixels.
    window : int or None
        Each level holds the most corner-rich window² pixels at its scale, so coarse levels see more of the
        photo. None keeps all of it.
    lobes : int
        Of the sinc that resamples.
    margin : int
        Spare pixels on each side of a coarse level's kernel. Resampling widens a trail, and a rough estimate
        lies off its centre, so a frame that just holds the trail would truncate it.
    min_side : int
        The pyramid ends on the first level whose shorter side is this or less, whatever the kernel's width.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.methods import Pyramid
    >>> import deblur_torch
    >>> problem = deblur_torch.build_method("l0", kernel_size=15).prepare(torch.rand(1, 1, 64, 64))
    >>> [level.kernel_size for level in Pyramid(2.0, 5, None, 3)(problem)]
    [5, 7, 15]
    """

    def __init__(
        self,
        ratio: float,
        coarsest_size: int,
        window: int | None,
        lobes: int,
        margin: int = 0,
        min_side: int = 12,
    ) -> None:
        super().__init__()
        require_count(0, margin=margin)
        require_above(1, ratio=ratio)
        require_count(3, coarsest_size=coarsest_size)
        require_count(lobes=lobes)
        require_count(8, min_side=min_side)
        if window is not None:
            require_count(32, window=window)
        self.ratio, self.coarsest_size, self.window, self.lobes = ratio, coarsest_size, window, lobes
        self.margin, self.min_side = margin, min_side

    def frame(self, kernel_size: int, step: float) -> int:
        """The kernel's side on the level whose pixels are `step` wide."""
        return scaled_size(kernel_size, step) + 2 * self.margin * (step > 1)

    def steps(self, problem: Problem) -> list[float]:
        """Each level's pixel width, coarsest first."""
        side = min(spatial_shape(problem.grey))
        shrink = min(problem.kernel_size / self.coarsest_size, side / self.min_side)
        count = max(0, math.ceil(math.log(shrink, self.ratio) - 1e-6))
        return [self.ratio**index for index in range(count, -1, -1)]

    def forward(self, problem: Problem, steps: list[float] | None = None) -> list[Level]:
        side = max(spatial_shape(problem.grey))
        if self.window is not None:
            side = _REGION_IN_WINDOWS * max(self.window, 4 * problem.kernel_size)
        scene = Scene(problem, side, self.lobes)
        levels: list[Level] = []
        for step in steps or self.steps(problem):
            size = self.frame(problem.kernel_size, step)
            levels.append(scene.level(step, size, self.window, levels[-1] if levels else None))
        return levels


def _within(coarse: Level, corner: Tensor, extent: tuple[float, float]) -> Tensor:
    """Move a window into the coarser level's, whose latent image initialises it."""
    room = [
        max(0, int(side * coarse.step - length)) for side, length in zip(coarse.shape, extent, strict=True)
    ]
    offset = corner - coarse.corner
    return coarse.corner + torch.stack([offset[:, dim].clamp(0, room[dim]) for dim in (0, 1)], 1)
