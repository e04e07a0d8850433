"""The blurred image at one scale, cut into the grid's blocks."""

from functools import cached_property

import torch
from torch import Tensor
from torch.nn import functional as F

from ...ops.borders import Canvas
from ...ops.cells import GridCells
from ...ops.clipping import CLIPPED
from ...ops.colour import luminance
from ...ops.filters import dilate, keep_above
from ...ops.fourier import Shape, apply_filter, spatial_shape, transfer_function


class BlockImage:
    """`blurred` is the whole image (1, C, H, W), or one window (rows · columns, C, h, w) for each block."""

    def __init__(self, blurred: Tensor, noise: Tensor, kernel_size: int, grid: Shape, overlap: float) -> None:
        self.blurred, self.grey, self.noise = blurred, luminance(blurred), noise
        self.shape, self.kernel_size, self.grid = spatial_shape(blurred), kernel_size, grid
        self.cuts = grid if len(blurred) == 1 else (1, 1)
        self.canvas = Canvas.around(blurred, (kernel_size,) * 2)
        left, _, top, _ = self.canvas.margins
        taps = (kernel_size * 3 // 2,) * 2
        self.cells = GridCells(
            blurred, self.canvas.shape, self.cuts, taps, (-top, -left), self.shape, overlap
        )

    @cached_property
    def usable(self) -> Tensor:
        """1 where a pixel is not clipped, and has seen nothing beyond the frame."""
        margin = self.kernel_size // 2 + 1
        framed = F.pad(torch.ones_like(self.grey[..., margin:-margin, margin:-margin]), (margin,) * 4)
        return framed * (1 - dilate(keep_above(self.grey, CLIPPED), 1))

    def transfer(self, kernels: Tensor) -> Tensor:
        """The blocks' transfer functions, for kernels (1, rows, columns, s, s) or (1, 1, 1, s, s)."""
        if len(self.blurred) > 1:
            kernels = kernels.flatten(0, 2)[:, None, None]
        return transfer_function(kernels[:, None], self.cells.block)

    def filter(self, image: Tensor, response: Tensor) -> Tensor:
        """Filter each block by its own `response`, and blend the results."""
        blocks = apply_filter(self.cells.split(self.canvas.wrap(image)), response)
        return self.canvas.crop(self.cells.merge(blocks * self.cells.weights))
