"""The image pyramid that kernels are estimated on."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor, nn

from ..ops.blur import UniformBlur
from ..ops.borders import Canvas, border_window
from ..ops.derivatives import inner_gradient
from ..ops.fourier import Shape, gradient_power, spatial_shape
from ..ops.resampling import sample
from ..ops.wiener import WienerSystem
from ..ops.windows import best_corner, cornerness, crop, window_shape
from ..settings import require_above, require_count
from .estimator import Problem

_REGION_IN_WINDOWS = 3  # the coarse levels of a large photo see this many windows' width of it


@dataclass(frozen=True)
class Level:
    """A window of the blurred image at one scale, and what the steps keep computing from it."""

    blurred: Tensor  # (B, 1, h, w)
    noise: Tensor  # (B, 1, 1, 1), the standard deviation in the full-size image
    kernel_size: int
    step: float  # the width of a pixel, in full-size pixels
    corner: Tensor  # (B, 2), where the window starts, in full-size pixels

    @property
    def shape(self) -> Shape:
        return spatial_shape(self.blurred)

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
        return border_window(self.blurred, self.kernel_size)

    def tapered_spectrum(self, image: Tensor) -> Tensor:
        """The spectrum, on the canvas's grid, of `image` faded out towards its borders."""
        return torch.fft.rfft2(image * self.taper, s=self.canvas.shape)

    @cached_property
    def gradient_spectrum(self) -> Tensor:
        return self.tapered_spectrum(inner_gradient(self.blurred))

    def wiener_system(self, kernel: Tensor, prior_power: Tensor | float) -> WienerSystem:
        return WienerSystem(self.spectrum, UniformBlur(kernel, self.canvas), self.canvas, prior_power)


class Pyramid(nn.Module):
    """Levels a factor of `ratio` apart, from one where the kernel is `coarsest_size` wide to full size.

    Each level holds the most corner-rich `window`² pixels at its scale, so coarse levels see more
    of the photo. A `window` of None keeps all of it.
    """

    def __init__(self, ratio: float, coarsest_size: int, window: int | None, lobes: int) -> None:
        super().__init__()
        require_above(1, ratio=ratio)
        require_count(3, coarsest_size=coarsest_size)
        require_count(lobes=lobes)
        if window is not None:
            require_count(32, window=window)
        self.ratio, self.coarsest_size, self.window, self.lobes = ratio, coarsest_size, window, lobes

    def steps(self, problem: Problem) -> list[float]:
        """Each level's pixel width, coarsest first."""
        shrink = min(problem.kernel_size / self.coarsest_size, min(spatial_shape(problem.grey)) / 12)
        count = max(0, math.ceil(math.log(shrink, self.ratio) - 1e-6))
        return [self.ratio**index for index in range(count, -1, -1)]

    def forward(self, problem: Problem, steps: list[float] | None = None) -> list[Level]:
        grey = problem.grey
        side = max(spatial_shape(grey)) if self.window is None else max(self.window, 3 * problem.kernel_size)
        region = window_shape(spatial_shape(grey), _REGION_IN_WINDOWS * side)
        if region != spatial_shape(grey):
            grey = crop(grey, best_corner(cornerness(grey), spatial_shape(grey), region), region)
        score = cornerness(grey)
        levels: list[Level] = []
        for step in steps or self.steps(problem):
            whole = max(1, int(region[0] / step)), max(1, int(region[1] / step))
            shape = whole if self.window is None else window_shape(whole, side)
            corner = best_corner(score, region, (int(shape[0] * step), int(shape[1] * step)))
            if levels:
                corner = _within(levels[-1], corner, (shape[0] * step, shape[1] * step))
            blurred = (
                crop(grey, corner, shape) if step == 1 else sample(grey, shape, corner, step, self.lobes)
            )
            size = min(max(3, math.ceil(problem.kernel_size / step - 0.5) | 1), (min(shape) - 1) | 1)
            levels.append(Level(blurred, problem.noise, size, step, corner))
        return levels


def _within(coarse: Level, corner: Tensor, extent: tuple[float, float]) -> Tensor:
    """Move a window into the coarser level's, which hands its image down."""
    room = [
        max(0, int(side * coarse.step - length)) for side, length in zip(coarse.shape, extent, strict=True)
    ]
    offset = corner - coarse.corner
    return coarse.corner + torch.stack([offset[:, dim].clamp(0, room[dim]) for dim in (0, 1)], 1)
