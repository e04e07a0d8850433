"""A blur that was found on a reduced copy of the photo."""

from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor

from ..config.checks import require_count
from ..ops.blur import BlurOperator, UniformBlur
from ..ops.borders import Canvas
from ..ops.fourier import Shape
from ..ops.kernels import normalise, offsets
from .base import Blur


@dataclass(frozen=True, eq=False)
class Enlarged(Blur):
    """In the photo's own pixels, a blur that was found on a copy `scale` times smaller.

    Its kernels are the copy's, interpolated linearly. `deblur` and `deconvolve` undo it on such a copy.

    Attributes
    ----------
    blur : Blur
        In the copy's pixels.
    scale : int
        The width of the copy's pixels, in the photo's.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.blur import Enlarged, Uniform
    >>> Enlarged(Uniform(torch.ones(1, 1, 1)), 2).kernel[0, 1]
    tensor([0.1250, 0.2500, 0.1250])
    """

    blur: Blur
    scale: int

    def __post_init__(self) -> None:
        require_count(scale=self.scale)
        object.__setattr__(self, "varies", self.blur.varies)
        object.__setattr__(self, "per_pixel", self.blur.per_pixel)

    @classmethod
    def of(cls, blur: Blur, scale: int) -> "Enlarged":
        return cls(blur, scale, gamma=blur.gamma, error=blur.error)

    @property
    def reduced(self) -> Blur:
        """`blur`, with this one's tone curve and error."""
        return replace(self.blur, gamma=self.gamma, error=self.error)

    def local_kernels(self, places: Tensor) -> Tensor:
        kernels = self.blur.local_kernels(places)
        rows, columns = (self._tents(side, kernels) for side in kernels.shape[-2:])
        return normalise(rows @ kernels @ columns.T)

    def on(self, canvas: Canvas, origin: Shape = (0, 0), extent: Shape | None = None) -> BlurOperator:
        return self._on_cells(canvas, origin, extent) if self.varies else UniformBlur(self.kernel, canvas)

    def to(self, like: Tensor) -> Self:
        return replace(super().to(like), blur=self.blur.to(like))

    def _tents(self, side: int, like: Tensor) -> Tensor:
        places = offsets(self.scale * (side + 1) - 1, like)[:, None] / self.scale
        return (1 - (places - offsets(side, like)).abs()).clamp_min(0)

    def _like(self) -> Tensor:
        return self.blur._like()
