"""Blurs that are given as kernels: one for the whole frame, or a grid of them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from ..ops.blur import GridBlur, check_grid
from ..ops.borders import Canvas
from ..ops.fourier import Shape, spatial_shape
from ..ops.kernels import pad_to, reframe, resample_kernel, support_bounds, trim
from .base import Blur, ShiftInvariant
from .sampling import interpolated

_FEW_CELLS = 16


@dataclass(frozen=True, eq=False)
class Uniform(ShiftInvariant):
    """One kernel for each image: convolution, with zeros outside the frame.

    Attributes
    ----------
    weights : Tensor
        (B, h, w), with the origin at (h // 2, w // 2).

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.blur import Uniform
    >>> Uniform(torch.ones(1, 3, 3) / 9)(torch.ones(1, 1, 5, 5))[0, 0, 0, :2]
    tensor([0.4444, 0.6667])
    """

    weights: Tensor

    def __post_init__(self) -> None:
        if self.weights.ndim != 3:
            raise ValueError(f"expected kernels of shape (B, h, w), got {tuple(self.weights.shape)}")

    @property
    def kernel(self) -> Tensor:
        return self.weights


@dataclass(frozen=True, eq=False)
class Grid(Blur):
    """A kernel in the middle of each cell of the frame, blended bilinearly in between.

    Attributes
    ----------
    weights : Tensor
        (B, rows, columns, h, w).

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.blur import Grid
    >>> Grid(torch.ones(1, 3, 4, 5, 5) / 25).on_grid((6, 8)).shape
    torch.Size([1, 6, 8, 5, 5])
    """

    weights: Tensor

    per_pixel = False

    def __post_init__(self) -> None:
        check_grid(self.weights)
        vars(self).update(shown_grid=tuple(self.weights.shape[1:3]))

    def local_kernels(self, places: Tensor) -> Tensor:
        return interpolated(self.weights, places)

    @property
    def kernel(self) -> Tensor:
        """The mean."""
        return self.weights.mean((1, 2))

    def on_grid(self, grid: Shape) -> Tensor:
        return self.weights if grid == self.shown_grid else super().on_grid(grid)

    @property
    def taps(self) -> Shape:
        return spatial_shape(self.weights)

    def cells(self, shape: Shape, extent: Shape) -> Shape:
        rows, columns = (-(-self.weights.shape[1 + dim] * shape[dim] // extent[dim]) for dim in (0, 1))
        return rows, columns

    def on(self, canvas: Canvas, origin: Shape = (0, 0), extent: Shape | None = None) -> GridBlur:
        if extent not in (None, canvas.inner) and self.weights.shape[1] * self.weights.shape[2] > _FEW_CELLS:
            return self._on_cells(canvas, origin, extent)  # so that a tile pays only for its own cells
        return GridBlur(self.weights, canvas, origin, extent)


@dataclass(frozen=True, eq=False)
class PerImage(Blur):
    """A batch whose images each have a model of their own. Solvers take them one by one.

    Attributes
    ----------
    blurs : tuple of Blur
        One for each image.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.blur import PerImage, Uniform
    >>> PerImage((Uniform(torch.ones(1, 1, 1)), Uniform(torch.ones(1, 3, 3) / 9))).kernel.shape
    torch.Size([2, 3, 3])
    """

    blurs: tuple[Blur, ...]

    def __post_init__(self) -> None:
        vars(self).update(per_pixel=any(blur.per_pixel for blur in self.blurs))
        if not any(blur.varies for blur in self.blurs):
            vars(self).update(shown_grid=None)

    def local_kernels(self, places: Tensor) -> Tensor:
        parts = [blur.local_kernels(places) for blur in self.blurs]
        height, width = (max(part.shape[dim] for part in parts) for dim in (-2, -1))
        return torch.cat([pad_to(part, (height, width)) for part in parts])

    def to(self, like: Tensor) -> Self:
        return replace(self, blurs=tuple(blur.to(like) for blur in self.blurs))

    def for_images(self, images: Tensor) -> Self:
        check_count(self, len(images))
        return replace(self, blurs=tuple(b.for_images(images[i, None]) for i, b in enumerate(self.blurs)))

    def _like(self) -> Tensor:
        return self.blurs[0]._like()


@dataclass(frozen=True, eq=False)
class Wrapped(Blur):
    """Any object that is called on images and has an `adjoint`, such as a module."""

    source: Any

    def forward(self, image: Tensor) -> Tensor:
        return getattr(self.source, "forward", self.source)(image)

    def adjoint(self, blurred: Tensor) -> Tensor:
        return self.source.adjoint(blurred)


def as_blur(kernel: Blur | Tensor | Any) -> Blur:
    """Take a tensor of kernels, or an operator, as a `Blur`.

    Parameters
    ----------
    kernel : Tensor, Blur or operator
        (h, w) and (B, h, w) are kernels, and so is (B, 1, h, w), as DeepInverse lays filters out.
        (B, rows, columns, h, w) is a grid. Nothing is normalised. An operator is any object with
        ``forward(image)`` and ``adjoint(blurred)``.

    Returns
    -------
    Blur
        A `Uniform` or a `Grid` for a tensor.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.blur import as_blur
    >>> as_blur(torch.ones(2, 1, 3, 3) / 9).kernel.shape
    torch.Size([2, 3, 3])
    """
    if isinstance(kernel, Blur):
        return kernel
    if not isinstance(kernel, Tensor):
        if not hasattr(kernel, "adjoint"):
            raise TypeError(
                f"the kernel must be an array, a Blur or an operator, got {type(kernel).__name__}"
            )
        return Wrapped(kernel)
    if kernel.ndim not in (2, 3, 5) and (kernel.ndim != 4 or kernel.shape[1] != 1):
        raise ValueError(f"expected one kernel, or one for each image; got {tuple(kernel.shape)}")
    return Grid(kernel) if kernel.ndim == 5 else Uniform(kernel.reshape(-1, *kernel.shape[-2:]))


def check_count(blur: Blur, images: int) -> None:
    count = len(blur.blurs) if isinstance(blur, PerImage) else len(blur.kernel)
    if count != images and (count != 1 or isinstance(blur, PerImage)):
        raise ValueError(f"expected one kernel, or one for each of {images} images; got {count}")


def each_image(blur: Blur, count: int) -> list[Blur]:
    """A blur of its own for each of `count` images."""
    if isinstance(blur, PerImage):
        return list(blur.blurs)
    if len(blur.kernel) == 1:
        return [blur] * count
    batched = {name: value for name, value in blur._tensors().items() if value.shape[:1] == (count,)}
    return [
        blur.with_tensors({name: t[index, None] for name, t in batched.items()}) for index in range(count)
    ]


def halved(blur: Blur, extent: Shape) -> Blur:
    """The blur of a frame of `extent`, once that is scaled down by 2."""
    kernels = blur.on_grid(blur.cells(extent, extent)) if blur.varies else blur.kernel
    height, width = (side // 2 + 1 | 1 for side in spatial_shape(kernels))
    size = max(height, width)
    small = resample_kernel(kernels.flatten(0, -3), size, 0.5)
    small = small.narrow(1, (size - height) // 2, height).narrow(2, (size - width) // 2, width)
    return Grid(small.unflatten(0, kernels.shape[:-2])) if blur.varies else Uniform(small)


def fitted_frame(kernel: Tensor) -> Uniform:
    """One image's kernel (1, s, s), centred and cut to its support. It reads from the device."""
    low, high = support_bounds(kernel)
    return Uniform(reframe(kernel, 2 * int(torch.maximum(-low, high).max()) + 1))


def trimmed(blur: Blur) -> Blur:
    """Without the empty margins of its kernels, which cost time; unless they require a gradient."""
    if isinstance(blur, PerImage):
        return replace(blur, blurs=tuple(map(trimmed, blur.blurs)))
    if isinstance(blur, Uniform | Grid) and not blur.weights.requires_grad:
        return replace(blur, weights=trim(blur.weights))
    return blur
