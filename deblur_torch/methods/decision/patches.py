"""The windows in which a photo is judged, at a scale where its blur is short enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import EllipsisType

import torch
from torch import Tensor

from ...blur import Blur
from ...ops.colour import luminance
from ...ops.fourier import Shape, spatial_shape
from ...ops.kernels import extent, resample_kernel
from ...ops.resampling import resize, scaled_shape
from ...ops.windows import cornerness

Window = tuple[EllipsisType, slice, slice]

FRAME = 33  # of the kernels that the judge reads
LONGEST = 27  # the longest trail that such a frame holds
_SIDE = 128
_MAX_CELLS = 24
_STEPS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
# Blurs whose lengths are within this factor are judged on the same patches. A larger factor makes a
# truncated kernel win less often, but a false long one more often, which is the more harmful mistake.
_ALIKE = 2.2


@dataclass(frozen=True)
class JudgePatches:
    """One window from each cell of a grid over the frame, in pixels `step` wide."""

    image: Tensor  # (n, C, h, w)
    cells: Tensor  # (n,): which of the grid's
    grid: Shape
    step: float

    @classmethod
    def of(cls, image: Tensor, step: float) -> "JudgePatches":
        """From one photo (1, C, H, W), row by row."""
        whole = spatial_shape(image)
        shape = scaled_shape(whole, 1 / step)
        density = min(1.15 / _SIDE, math.sqrt(_MAX_CELLS / math.prod(shape)))
        rows, columns = (min(_MAX_CELLS, max(1, round(density * side))) for side in shape)
        size = min(_SIDE, shape[0]), min(_SIDE, shape[1])
        cut = torch.cat([image[window] for window in _windows(whole, (rows, columns), size, step)])
        return cls(resize(cut, size, 3), torch.arange(len(cut), device=image.device), (rows, columns), step)

    def windows(self, whole: Shape) -> list[Window]:
        """Where each lies in a photo of that shape. Reads back from the device."""
        every = _windows(whole, self.grid, spatial_shape(self.image), self.step)
        return [every[cell] for cell in self.cells.tolist()]

    def best(self, count: int, merit: Tensor | None = None) -> "JudgePatches":
        """Those with the highest `merit` (n,), or else with the most corners."""
        if count >= len(self.image):
            return self
        merit = cornerness(luminance(self.image)).mean((1, 2, 3)) if merit is None else merit
        chosen = merit.topk(count).indices
        return JudgePatches(self.image[chosen], self.cells[chosen], self.grid, self.step)

    def kernels(self, blur: Blur) -> Tensor:
        """(n, s, s): the blur in each patch, at its scale."""
        local = blur.on_grid(self.grid)[0].flatten(0, 1)[self.cells] if blur.varies else blur.kernel
        return resample_kernel(local, frame_in(self.image), 1 / self.step).expand(len(self.cells), -1, -1)


def frame_in(image: Tensor) -> int:
    return max(1, min(FRAME, (min(spatial_shape(image)) - 2) | 1))


def length_of(blur: Blur) -> float:
    """Its longest trail, in pixels. Reads back from the device."""
    return float(extent(blur.on_grid((2, 2)).flatten(0, 2) if blur.varies else blur.kernel).max())


def steps_for(lengths: Sequence[float]) -> list[float]:
    """The scale at which to judge each of the blurs of these `lengths`."""
    steps, longest = {}, math.inf
    for length in sorted(lengths, reverse=True):
        longest = length if length * _ALIKE < longest else longest
        steps[length] = next((step for step in _STEPS if longest <= LONGEST * step), longest / LONGEST)
    return [steps[length] for length in lengths]


def _windows(whole: Shape, grid: Shape, size: Shape, step: float) -> list[Window]:
    height, width = (min(side, round(length * step)) for side, length in zip(whole, size, strict=True))
    return [
        (..., slice(top, top + height), slice(left, left + width))
        for top in _starts(whole[0], grid[0], height)
        for left in _starts(whole[1], grid[1], width)
    ]


def _starts(side: int, count: int, length: int) -> list[int]:
    middles = ((cell + 0.5) * side / count for cell in range(count))
    return [min(max(0, round(middle - length / 2)), side - length) for middle in middles]
