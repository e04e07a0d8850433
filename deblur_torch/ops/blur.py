"""One kernel, or a grid of them, as an operator on a periodic canvas."""

import math
from collections.abc import Callable
from itertools import product
from typing import Self, cast

import torch
from torch import Tensor, nn

from .borders import Canvas
from .convolution import check_images, per_image
from .fourier import (
    Shape,
    apply_filter,
    central_lags,
    fast_size,
    gradient_power,
    power,
    spatial_shape,
    transfer_function,
)
from .groups import on_host, under_transform
from .operator import Operator, widened

_LARGE_BLOCK = 50_000  # values; a loop over smaller blocks costs more than it saves


class _SpectralBlur(Operator):
    """Keeps its kernel's spectra as buffers, or a kernel that is a parameter, to transform on each use."""

    kernel: Tensor | None

    def _take(self, kernel: Tensor) -> None:
        self.kernel = kernel if isinstance(kernel, nn.Parameter) else None
        transfer = self._transfer_of(kernel)  # which also checks it
        if self.kernel is None:
            self._buffers.update(transfer=transfer, power=self._power_of(kernel, transfer))

    def _transfer_of(self, kernel: Tensor) -> Tensor:
        raise NotImplementedError

    def _power_of(self, kernel: Tensor, transfer: Tensor) -> Tensor:
        raise NotImplementedError

    @property
    def transfer(self) -> Tensor:
        """The kernel's half spectrum."""
        if self.kernel is None:
            return cast(Tensor, self._buffers["transfer"])
        return self._transfer_of(self.kernel)

    @property
    def power(self) -> Tensor:
        """The mean power spectrum on the canvas, for preconditioners."""
        if self.kernel is None:
            return cast(Tensor, self._buffers["power"])
        return self._power_of(self.kernel, self.transfer)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """`to(torch.float32)` would make a complex buffer real, and `double()` would pass it over."""

        def in_parts(values: Tensor) -> Tensor:
            if not values.is_complex():
                return fn(values)
            return torch.complex(widened(fn(values.real)), widened(fn(values.imag)))

        return super()._apply(in_parts, recurse)


class UniformBlur(_SpectralBlur):
    """Circular convolution on a canvas, with the kernel's spectrum computed once for a solver's many uses.

    Parameters
    ----------
    kernel : Tensor
        (h, w), (B, h, w) or (B, C, h, w). An `nn.Parameter` becomes the module's `kernel`, and is transformed
        anew on each use.
    canvas : Canvas
        Images (B, C, H, W) must have its `shape`.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.ops import Canvas, UniformBlur
    >>> blur = UniformBlur(torch.ones(3, 3) / 9, Canvas((8, 8), (8, 8)))
    >>> torch.allclose(blur(torch.ones(1, 1, 8, 8)), torch.ones(1, 1, 8, 8))
    True
    """

    def __init__(self, kernel: Tensor, canvas: Canvas) -> None:
        super().__init__()
        self.shape = canvas.shape
        self._take(kernel)

    def _transfer_of(self, kernel: Tensor) -> Tensor:
        return transfer_function(per_image(widened(kernel)), self.shape)

    def _power_of(self, kernel: Tensor, transfer: Tensor) -> Tensor:
        return power(transfer)

    def forward(self, image: Tensor) -> Tensor:
        check_images(image)
        return apply_filter(image, self.transfer)

    def adjoint(self, blurred: Tensor) -> Tensor:
        return apply_filter(blurred, self.transfer.conj())

    def invert(self, blurred: Tensor, on_gradients: Tensor, on_values: Tensor) -> Tensor:
        """argmin ‖k * x − blurred‖² + `on_gradients` ‖∇x‖² + `on_values` ‖x‖², for weights (B, 1, 1, 1)."""
        regulariser = torch.addcmul(on_values, on_gradients, gradient_power(spatial_shape(blurred), blurred))
        return _wiener_filtered(blurred, self.transfer, self.power + regulariser)


def _wiener_filtered(blurred: Tensor, transfer: Tensor, denominator: Tensor) -> Tensor:
    return apply_filter(blurred, transfer.conj() * denominator.reciprocal())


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


class GridBlur(_SpectralBlur):
    r"""Blur that varies over the image, :math:`y = \sum_c w_c\, (k_c * x)`, on a periodic canvas.

    The weights w are bilinear between the cells' middles, so there are no seams.

    Parameters
    ----------
    kernels : Tensor
        (B, rows, columns, h, w). An `nn.Parameter` becomes the module's `kernel`.
    canvas : Canvas
        The grid spans its image, unless that is a tile.
    origin, extent : (int, int)
        For a tile, where it starts in the whole frame, and that frame's size in pixels.

    References
    ----------
    J. Nagy and D. O'Leary, SIAM J. Sci. Comput. 19, 1998. M. Hirsch et al., ICCV 2011.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.ops import Canvas, GridBlur
    >>> blur = GridBlur(torch.ones(1, 2, 2, 3, 3) / 9, Canvas((16, 16), (16, 16)))
    >>> blur(torch.rand(1, 3, 16, 16)).shape
    torch.Size([1, 3, 16, 16])
    """

    def __init__(self, kernels: Tensor, canvas: Canvas, origin: Shape = (0, 0), extent: Shape | None = None):
        super().__init__()
        if kernels.ndim != 5:
            raise ValueError(
                f"expected kernels of shape (B, rows, columns, h, w), got {tuple(kernels.shape)}"
            )
        left, _, top, _ = canvas.margins
        grid, corner = (kernels.shape[1], kernels.shape[2]), (origin[0] - top, origin[1] - left)
        self.cells = GridCells(
            widened(kernels), canvas.shape, grid, spatial_shape(kernels), corner, extent or canvas.inner
        )
        self._take(kernels)

    def _transfer_of(self, kernel: Tensor) -> Tensor:
        return transfer_function(widened(kernel)[:, None], self.cells.block)

    def _power_of(self, kernel: Tensor, transfer: Tensor) -> Tensor:
        return _mean_power(widened(kernel), self.cells.shape)

    def forward(self, image: Tensor) -> Tensor:
        check_images(image)
        return self.cells.mapped(
            lambda blocks, weights, transfer: apply_filter(blocks, transfer) * weights, image, self.transfer
        )

    def adjoint(self, blurred: Tensor) -> Tensor:
        return self.cells.mapped(
            lambda blocks, weights, transfer: apply_filter(blocks * weights, transfer.conj()),
            blurred,
            self.transfer,
        )

    def invert(self, blurred: Tensor, on_gradients: Tensor, on_values: Tensor) -> Tensor:
        """As `UniformBlur.invert`, but only roughly: each cell's share goes through its own Wiener filter."""
        regulariser = torch.addcmul(on_values, on_gradients, gradient_power(self.cells.block, blurred))

        def restore(blocks: Tensor, weights: Tensor, transfer: Tensor) -> Tensor:
            added = regulariser if transfer.ndim == 4 else regulariser[:, :, None, None]
            return _wiener_filtered(blocks * weights, transfer, power(transfer) + added)

        return self.cells.mapped(restore, blurred, self.transfer)


def _mean_power(kernels: Tensor, shape: Shape) -> Tensor:
    """Through the kernels' mean autocorrelation, so that only one transform is as large as the canvas."""
    lags = 2 * kernels.shape[-2] - 1, 2 * kernels.shape[-1] - 1
    if lags[0] > shape[0] or lags[1] > shape[1]:
        return power(transfer_function(kernels, shape)).mean((1, 2))[:, None]
    small = fast_size(lags[0]), fast_size(lags[1])
    mean = power(transfer_function(kernels, small)).mean((1, 2))[:, None]
    return transfer_function(central_lags(mean + 0j, small, lags), shape).real.clamp_min(0)


BoundBlur = UniformBlur | GridBlur
Blur = BoundBlur  # its released name
