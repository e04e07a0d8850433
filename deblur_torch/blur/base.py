"""What every blur model offers, given one method of its own."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import torch
from torch import Tensor, nn

from ..ops.blur import BoundBlur, GridBlur, UniformBlur
from ..ops.borders import Canvas
from ..ops.convolution import check_images, keep_sign
from ..ops.fourier import Shape, spatial_shape
from ..ops.poses import cell_centres

SHOWN_GRID = (7, 9)
_CELLS = 9  # along the frame's longer side
_WIDEST_CELL = 192  # pixels


@dataclass(frozen=True, kw_only=True, eq=False)
class Blur:
    """The blur of a batch of images (B, C, H, W): a linear operator that every solver takes.

    A model is a frozen dataclass that writes `local_kernels`. The operator, its adjoint, tiling and files
    follow.

    Attributes
    ----------
    gamma : Tensor or None
        (B,): the exponent of the tone curve that the camera applied after the blur. `forward` and `adjoint`
        act on light; the learned solver goes through the curve.
    error : Tensor or None
        (B, 1, h, w) over the frame: how wrong an estimate may be, from 0 for exact to 1 for useless.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.blur import Uniform
    >>> blur = Uniform(torch.rand(1, 3, 3))
    >>> x, y = torch.rand(2, 1, 1, 16, 16)
    >>> torch.allclose((blur(x) * y).sum(), (x * blur.adjoint(y)).sum())
    True
    """

    gamma: Tensor | None = None
    error: Tensor | None = None

    varies = True  # over the frame

    def local_kernels(self, places: Tensor) -> Tensor:
        """(B, rows, columns, s, s), s odd, at `places` (rows, columns, 2).

        A place is (down, across) from the frame's middle, where the edges lie at ±0.5.
        """
        raise NotImplementedError

    @property
    def kernel(self) -> Tensor:
        """(B, h, w): the one kernel that stands for the blur; here, the middle's."""
        return self.on_grid((1, 1))[:, 0, 0]

    @property
    def kernels(self) -> Tensor | None:
        """(B, rows, columns, h, w) across the frame, if the blur varies."""
        return self.on_grid(SHOWN_GRID) if self.varies else None

    def on_grid(self, grid: Shape) -> Tensor:
        """The local kernels in the middles of the frame's cells."""
        return self.local_kernels(cell_centres((1, 1), grid, self._like()))

    def cells(self, shape: Shape, extent: Shape) -> Shape:
        """A grid that is fine enough for a part of `shape` of a frame of `extent`."""
        side = min(_WIDEST_CELL, max(16, max(extent) / _CELLS))
        return math.ceil(shape[0] / side - 0.01), math.ceil(shape[1] / side - 0.01)

    def on(self, canvas: Canvas, origin: Shape = (0, 0), extent: Shape | None = None) -> BoundBlur:
        """The operator on a periodic `canvas`, whose image may be a tile at `origin` in a frame of `extent`.

        It has `forward`, `adjoint`, a rough inverse, and the mean `power` spectrum for preconditioners.
        """
        extent = extent or canvas.inner
        centres = cell_centres(canvas.inner, self.cells(canvas.inner, extent), self._like()).unbind(-1)
        places = [(centres[dim] + origin[dim] + canvas.inner[dim] / 2) / extent[dim] - 0.5 for dim in (0, 1)]
        return GridBlur(self.local_kernels(torch.stack(places, -1)), canvas)

    def forward(self, image: Tensor) -> Tensor:
        """Blur (B, C, H, W), taking zeros outside the frame."""
        canvas, blur = self._canvas(image), self.to(image)
        return keep_sign(canvas.crop(blur.on(canvas)(canvas.embed(image))), image, blur.kernel)

    def __call__(self, image: Tensor) -> Tensor:
        return self.forward(image)

    def adjoint(self, blurred: Tensor) -> Tensor:
        canvas = self._canvas(blurred)
        return canvas.crop(self.to(blurred).on(canvas).adjoint(canvas.embed(blurred)))

    @property
    def taps(self) -> Shape:
        """The frame that holds every local kernel."""
        corners = 2 * cell_centres((1, 1), (2, 2), self._like())
        return spatial_shape(self.local_kernels(corners))

    def stored(self) -> dict[str, Any]:
        """Tensors and plain numbers, from which `type(self)(**stored)` makes the blur again."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def to(self, like: Tensor) -> Self:
        """On the device of `like`, and in its type."""
        # A view of a parameter is a plain tensor, whose spectrum a solver computes only once.
        moved: dict[str, Any] = {
            name: (value.view_as(value) if isinstance(value, nn.Parameter) else value).to(like)
            for name, value in self._tensors().items()
        }
        return replace(self, **moved)

    def _tensors(self) -> dict[str, Tensor]:
        return {name: value for name, value in self.stored().items() if isinstance(value, Tensor)}

    def _like(self) -> Tensor:
        return next(iter(self._tensors().values()))

    def _canvas(self, image: Tensor) -> Canvas:
        check_images(image)
        return Canvas.around(image, self.taps)


class ShiftInvariant(Blur):
    """Base of the blurs that are one convolution for each image. A subclass writes `kernel`."""

    varies = False

    def local_kernels(self, places: Tensor) -> Tensor:
        return self.kernel[:, None, None].expand(-1, *places.shape[:2], -1, -1)

    @property
    def taps(self) -> Shape:
        return spatial_shape(self.kernel)

    def on(self, canvas: Canvas, origin: Shape = (0, 0), extent: Shape | None = None) -> UniformBlur:
        return UniformBlur(self.kernel, canvas)
