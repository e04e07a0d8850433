"""An image as the overlapping cells of a grid."""

import math
from collections.abc import Callable
from itertools import product

import torch
from torch import Tensor, nn

from .fourier import Shape, fast_size, spatial_shape
from .groups import on_host, under_transform

_LARGE_BLOCK = 50_000  # values; a loop over smaller blocks costs more than it saves


def blend_weights(positions: Tensor, length: int, count: int, overlap: float = 1.0) -> Tensor:
    """(count, len(positions)): each cell's share of each position. Neighbours fade over `overlap` cells."""
    cell = ((positions + 0.5) * (count / length) - 0.5).clamp(0, count - 1)
    centres = torch.arange(count, device=positions.device, dtype=positions.dtype)
    return (0.5 + (0.5 - (cell - centres[:, None]).abs()) / overlap).clamp(0, 1)


class GridCells(nn.Module):
    """Cuts an image into the overlapping blocks that a grid's kernels act on, and sums them back.

    The grid spans `extent`, and the image's first pixel lies at `origin` within that. With an
    `overlap` of 1 the weights are bilinear between cell centres; less makes the blocks smaller.
    """

    rows: Tensor
    columns: Tensor
    weights: Tensor

    def __init__(
        self,
        like: Tensor,
        shape: Shape,
        grid: Shape,
        taps: Shape,
        origin: Shape,
        extent: Shape,
        overlap: float = 1.0,
    ):
        super().__init__()
        self.shape = shape
        (tops, rows, row_weights), (lefts, columns, column_weights) = (
            self._axis(like, shape[dim], grid[dim], taps[dim], origin[dim], extent[dim], overlap)
            for dim in (0, 1)
        )
        weights = row_weights[:, None, :, None] * column_weights[None, :, None, :]
        for name, value in {"rows": rows, "columns": columns, "weights": weights}.items():
            self.register_buffer(name, value, persistent=False)
        self.block, self.starts = spatial_shape(self.weights), (tops, lefts)

    @staticmethod
    def _axis(
        like: Tensor, size: int, count: int, taps: int, origin: int, extent: int, overlap: float
    ) -> tuple[list[int], Tensor, Tensor]:
        cell = extent / count
        spans = [
            (
                0 if i == 0 else min(size, max(0, int((i - overlap / 2) * cell) - origin)),
                size if i == count - 1 else min(size, max(0, int((i + 1 + overlap / 2) * cell) + 1 - origin)),
            )
            for i in range(count)
        ]
        length = fast_size(max(stop - start for start, stop in spans) + taps)
        starts = [start - taps // 2 for start, _ in spans]
        indices = torch.stack([torch.arange(start, start + length, device=like.device) for start in starts])
        weights = torch.stack(
            [
                blend_weights((row + origin).to(like.dtype), extent, count, overlap)[i]
                for i, row in enumerate(indices)
            ]
        )
        return starts, indices % size, weights * ((indices >= 0) & (indices < size))

    def split(self, image: Tensor) -> Tensor:
        """(B, C, H, W) to (B, C, rows, columns, h, w)."""
        strips = image.index_select(-1, self.columns.flatten()).unflatten(-1, self.columns.shape)
        blocks = strips.index_select(-3, self.rows.flatten()).unflatten(-3, self.rows.shape)
        return blocks.transpose(-3, -2)

    def merge(self, blocks: Tensor) -> Tensor:
        """The adjoint of `split`."""
        stacked = blocks.transpose(-3, -2).flatten(-4, -3).flatten(-2)
        strips = stacked.new_zeros(*stacked.shape[:2], self.shape[0], stacked.shape[-1])
        strips = strips.index_add_(-2, self.rows.flatten(), stacked)
        return strips.new_zeros(*strips.shape[:-1], self.shape[1]).index_add_(
            -1, self.columns.flatten(), strips
        )

    def mapped(self, function: Callable[..., Tensor], image: Tensor, transfer: Tensor) -> Tensor:
        """The merged `function(blocks, weights, transfer)`, of all cells at once or of one at a time.

        All blocks together are several times the image, and one of them fits a CPU's cache.
        """
        is_large = image.shape[1] * math.prod(self.block) >= _LARGE_BLOCK
        is_tracked = torch.is_grad_enabled() and (image.requires_grad or transfer.requires_grad)
        if not (on_host(image) and is_large) or is_tracked or under_transform():
            return self.merge(function(self.split(image), self.weights, transfer))
        (tops, lefts), (height, width) = self.starts, self.block
        rows, columns = (
            torch.arange(starts[0], starts[-1] + length, device=image.device) % side
            for starts, length, side in zip(self.starts, self.block, self.shape, strict=True)
        )
        extended = image.index_select(-1, columns).index_select(-2, rows)
        total = image.new_zeros(max(len(image), len(transfer)), *extended.shape[1:])
        for (row, top), (column, left) in product(enumerate(tops), enumerate(lefts)):
            top, left = top - tops[0], left - lefts[0]
            block = (..., slice(top, top + height), slice(left, left + width))
            total[block] += function(extended[block], self.weights[row, column], transfer[:, :, row, column])
        strips = total.new_zeros(*total.shape[:2], self.shape[0], len(columns)).index_add_(-2, rows, total)
        return total.new_zeros(*total.shape[:2], *self.shape).index_add_(-1, columns, strips)
