"""One kernel, or a grid of them, as an operator on a periodic canvas."""

from typing import Protocol, cast

import torch
from torch import Tensor, nn

from .borders import Canvas
from .cells import GridCells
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
from .operator import Operator, widened


class BlurOperator(Protocol):
    """What a solver needs of a blur on its canvas."""

    def __call__(self, image: Tensor, /) -> Tensor: ...

    def adjoint(self, blurred: Tensor, /) -> Tensor: ...

    @property
    def power(self) -> Tensor:
        """(B, 1, H, W // 2 + 1): the kernels' mean power spectrum."""


class _SpectralBlur(Operator):
    """Keeps its kernel's spectra as buffers, or a kernel that is a parameter, to transform on each use."""

    kernel: Tensor | None

    def _take(self, kernel: Tensor) -> None:
        self.kernel = kernel if isinstance(kernel, nn.Parameter) else None
        transfer = self._transfer_of(kernel)  # which also checks it
        if self.kernel is None:
            # As pairs of reals, since `Module.to` and `double` mishandle a complex buffer.
            self._buffers.update(pairs=torch.view_as_real(transfer), power=self._power_of(kernel, transfer))

    def _transfer_of(self, kernel: Tensor) -> Tensor:
        raise NotImplementedError

    def _power_of(self, kernel: Tensor, transfer: Tensor) -> Tensor:
        raise NotImplementedError

    @property
    def transfer(self) -> Tensor:
        """The kernel's half spectrum."""
        if self.kernel is None:
            return torch.view_as_complex(widened(self._buffers["pairs"]))
        return self._transfer_of(self.kernel)

    @property
    def power(self) -> Tensor:
        """The mean power spectrum on the canvas, for preconditioners."""
        if self.kernel is None:
            return cast(Tensor, self._buffers["power"])
        return self._power_of(self.kernel, self.transfer)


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
        return apply_filter(blurred, self.transfer.conj() * (self.power + regulariser).reciprocal())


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
        check_grid(kernels)
        left, _, top, _ = canvas.margins
        grid, corner = (kernels.shape[1], kernels.shape[2]), (origin[0] - top, origin[1] - left)
        self.cells = GridCells(
            widened(kernels), canvas.shape, grid, spatial_shape(kernels), corner, extent or canvas.inner
        )
        self._take(kernels)

    def _transfer_of(self, kernel: Tensor) -> Tensor:
        return transfer_function(widened(kernel)[:, None], self.cells.block)

    def _power_of(self, kernel: Tensor, transfer: Tensor) -> Tensor:
        return mean_power(widened(kernel), self.cells.shape)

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
        """As `UniformBlur.invert`, but approximate: each cell goes through its own Wiener filter."""
        regulariser = torch.addcmul(on_values, on_gradients, gradient_power(self.cells.block, blurred))

        def restore(blocks: Tensor, weights: Tensor, transfer: Tensor) -> Tensor:
            added = regulariser if transfer.ndim == 4 else regulariser[:, :, None, None]
            return apply_filter(blocks * weights, transfer.conj() * (power(transfer) + added).reciprocal())

        return self.cells.mapped(restore, blurred, self.transfer)


def check_grid(kernels: Tensor) -> None:
    if kernels.ndim != 5:
        raise ValueError(f"expected kernels of shape (B, rows, columns, h, w), got {tuple(kernels.shape)}")


def mean_power(kernels: Tensor, shape: Shape) -> Tensor:
    """Through the kernels' mean autocorrelation, so that only one transform is as large as the canvas."""
    lags = 2 * kernels.shape[-2] - 1, 2 * kernels.shape[-1] - 1
    if lags[0] > shape[0] or lags[1] > shape[1]:
        return power(transfer_function(kernels, shape)).mean((1, 2))[:, None]
    small = fast_size(lags[0]), fast_size(lags[1])
    mean = power(transfer_function(kernels, small)).mean((1, 2))[:, None]
    return transfer_function(central_lags(mean + 0j, small, lags), shape).real.clamp_min(0)
