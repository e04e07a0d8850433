"""The interface of a blur model, and all that follows from its kernels or from its operator."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, Self

import torch
from torch import Tensor, nn

from ..ops.blur import BlurOperator, GridBlur, UniformBlur
from ..ops.borders import Canvas
from ..ops.convolution import check_images, keep_sign
from ..ops.fields import FrameBlur, measured_kernels
from ..ops.fourier import Shape, spatial_shape
from ..ops.poses import cell_centres
from .sampling import TileKernels, interpolated

MAX_FRAME = 1001  # the side of the largest kernel
_FEW_NUMBERS = 16  # of an image; a model with no more to fit is taken to vary smoothly
_CELLS = 9  # along the frame's longer side
_WIDEST_CELL = 192  # pixels


def kernel_grid(blur: "Blur") -> Tensor | None:
    """(B, rows, columns, h, w): kernels across the frame, if the blur varies."""
    return blur.on_grid(blur.shown_grid) if blur.varies and blur.shown_grid else None


class _Default:
    """A computed attribute that, unlike a property, a model may replace with a field of the same name."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self.compute = compute

    def __get__(self, blur: object, owner: type) -> Any:
        if blur is None:
            raise AttributeError  # so that `dataclass` finds no default value
        return self.compute(blur)


@dataclass(frozen=True, kw_only=True, eq=False)
class Blur:
    """The blur of a batch of images (B, C, H, W): a linear operator that every solver takes.

    A model is a frozen dataclass that writes `local_kernels`, or `forward`, or both. Solvers use its own
    `forward` and `adjoint` if it has them, and otherwise an operator that is built from its kernels.

    Attributes
    ----------
    gamma : Tensor or None
        (B,): the exponent of the tone curve that the camera applied after the blur. `forward` and `adjoint`
        act on linear light; the learned solver applies the curve itself.
    error : Tensor or None
        (B, 1, h, w) over the frame: how wrong an estimate may be, from 0 for exact to 1 for useless.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.blur import Blur
    >>> class Echo(Blur):
    ...     def forward(self, image):
    ...         return 0.7 * image + 0.3 * image.roll(3, -1)
    >>> x, y = torch.rand(2, 1, 1, 16, 16)
    >>> torch.allclose((Echo()(x) * y).sum(), (x * Echo().adjoint(y)).sum())
    True
    """

    gamma: Tensor | None = None
    error: Tensor | None = None
    measured_kernels: Tensor | None = field(default=None, repr=False)  # a grid, which `for_images` sets

    kernels = _Default(kernel_grid)
    shown_grid = (7, 9)
    varies = True  # over the frame
    per_pixel = True  # false if it is known to vary slowly, so that the image may be cropped or resized
    tileable = True  # false for a model with its own `forward` and no `on`

    def __init_subclass__(cls) -> None:
        if "on" in vars(cls):
            cls.tileable = True
        elif "forward" in vars(cls):
            cls.varies, cls.per_pixel, cls.tileable = True, True, False

    def local_kernels(self, places: Tensor) -> Tensor:
        """(B, rows, columns, s, s), s odd, at `places` (rows, columns, 2).

        A place is (down, across) from the frame's middle, where the edges lie at ±0.5. For a model that
        writes only `forward`, these are the impulse responses that `for_images` measured.
        """
        if self.measured_kernels is None:
            raise NotImplementedError(
                f"{type(self).__name__} has no kernels: write local_kernels, or write forward and call"
                " for_images(images), which measures them"
            )
        return interpolated(self.measured_kernels, places)

    @property
    def kernel(self) -> Tensor:
        """(B, h, w): one kernel that represents the blur. By default it is the one in the middle."""
        return self.on_grid((1, 1))[:, 0, 0]

    @property
    def taps(self) -> Shape:
        """The height and width that hold every local kernel."""
        return spatial_shape(self.local_kernels(cell_centres((1.125, 1.125), (9, 9), self._like())))

    def on_grid(self, grid: Shape) -> Tensor:
        """The local kernels in the middles of the frame's cells."""
        return self.local_kernels(cell_centres((1, 1), grid, self._like()))

    def cells(self, shape: Shape, extent: Shape) -> Shape:
        """The coarsest grid of kernels for a part of `shape` of a frame of `extent`."""
        side = min(_WIDEST_CELL, max(16, max(extent) / _CELLS))
        return math.ceil(shape[0] / side - 0.01), math.ceil(shape[1] / side - 0.01)

    def on(self, canvas: Canvas, origin: Shape = (0, 0), extent: Shape | None = None) -> BlurOperator:
        """The operator on a periodic `canvas`, whose image may be a tile at `origin` in a frame of `extent`.

        It has `forward`, `adjoint`, and the mean `power` spectrum for preconditioners.
        """
        extent = extent or canvas.inner
        kernels = TileKernels(self.local_kernels, canvas, origin, extent, self._like())
        sizes = [t.numel() // math.prod(t.shape[:1]) for t in self._tensors().values() if t.requires_grad]
        if max(sizes, default=math.inf) > _FEW_NUMBERS and self.kernel.requires_grad:
            return kernels.by_tap(self.taps)  # a grid would give most pixels' parameters no gradient
        return kernels.operator(self.cells(canvas.inner, extent), self.taps)

    def _on_cells(self, canvas: Canvas, origin: Shape, extent: Shape | None) -> GridBlur:
        """`on`, for a model that is known to vary slowly."""
        kernels = TileKernels(self.local_kernels, canvas, origin, extent or canvas.inner, self._like())
        return GridBlur(kernels.on_grid(self.cells(canvas.inner, kernels.extent)), canvas)

    def operator(self, tile: Tensor, canvas: Canvas, origin: Shape, extent: Shape | None) -> BlurOperator:
        """What a solver applies to `tile`: `on`, or else the model's own `forward` and `adjoint`."""
        if self.tileable:
            return self.on(canvas, origin, extent)
        return FrameBlur(self.forward, self.adjoint, tile, canvas, max(self.taps) | 1)

    def forward(self, image: Tensor) -> Tensor:
        """Blur (B, C, H, W), taking zeros outside the frame."""
        canvas, blur = self._canvas(image), self.to(image)
        return keep_sign(canvas.crop(blur.on(canvas)(canvas.embed(image))), image, blur._coefficients())

    def __call__(self, image: Tensor) -> Tensor:
        return self.forward(image)

    def adjoint(self, blurred: Tensor) -> Tensor:
        """The transpose of `forward`. That of a model's own `forward` comes from autograd."""
        if type(self).forward is not Blur.forward and type(self).adjoint is Blur.adjoint:
            return torch.func.vjp(self.forward, torch.zeros_like(blurred))[1](blurred)[0]
        canvas = self._canvas(blurred)
        return canvas.crop(self.to(blurred).on(canvas).adjoint(canvas.embed(blurred)))

    def stored(self) -> dict[str, Any]:
        """Tensors and plain numbers, from which `type(self)(**stored)` makes the blur again."""
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        return {name: value for name, value in values.items() if value is not None}

    def to(self, like: Tensor) -> Self:
        """On the device of `like`, and in its type."""
        # A view of a parameter is a plain tensor, whose spectrum a solver computes only once.
        views = {n: t.view_as(t) if isinstance(t, nn.Parameter) else t for n, t in self._tensors().items()}
        return self.with_tensors(
            {n: t.to(like if t.is_floating_point() else like.device) for n, t in views.items()}
        )

    def for_images(self, images: Tensor) -> Self:
        """As `to`, and checked against `images` (B, C, H, W). A model with no kernels has them measured."""
        blur = self.to(images)
        if blur.tileable or type(self).local_kernels is not Blur.local_kernels:
            return blur
        return blur.with_tensors({"measured_kernels": measured_kernels(blur.forward, blur.adjoint, images)})

    def with_tensors(self, tensors: dict[str, Tensor]) -> Self:
        """A copy with these tensors replaced, which works for a model that is no dataclass too."""
        twin = copy.copy(self)
        vars(twin).update(tensors)
        return twin

    def _tensors(self) -> dict[str, Tensor]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}

    def _like(self) -> Tensor:
        return next((t for t in self._tensors().values() if t.is_floating_point()), torch.empty(0))

    def _coefficients(self) -> Tensor:
        """Values that are all non-negative if the operator's entries are."""
        return self.kernel

    def _canvas(self, image: Tensor) -> Canvas:
        check_images(image)
        return Canvas.around(image, self.taps)


class ShiftInvariant(Blur):
    """Base of the blurs that are one convolution for each image. A subclass writes `kernel`."""

    varies = per_pixel = False

    def local_kernels(self, places: Tensor) -> Tensor:
        return self.kernel[:, None, None].expand(-1, *places.shape[:2], -1, -1)

    @property
    def taps(self) -> Shape:
        return spatial_shape(self.kernel)

    def on(self, canvas: Canvas, origin: Shape = (0, 0), extent: Shape | None = None) -> UniformBlur:
        return UniformBlur(self.kernel, canvas)
