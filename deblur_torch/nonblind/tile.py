"""What a solver is given: one piece of the image, its blur, and perhaps a guide."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from ..blur import Blur, as_blur
from ..ops.blur import BlurOperator, UniformBlur
from ..ops.borders import Canvas
from ..ops.fourier import Shape, gradient_power
from ..ops.wiener import WienerSystem
from ..solvers.margins import margin_correction

_FILL_WEIGHT = 0.02  # on gradients, in the model that predicts the unknown pixels
_FILL_ITERATIONS = 30
_OF_THE_BLUR = ("model", "taps", "canvas", "gradient_power", "mean_blur", "blur")


@dataclass(frozen=True)
class Guide:
    """A sharp reference, warped and recoloured to match the blurred image: a prior for a solver.

    Attributes
    ----------
    image : Tensor
        (B, C, H, W).
    weight : Tensor
        (B, 1, H, W), from 0 to 1: how far each pixel can be trusted.

    References
    ----------
    Y. HaCohen, E. Shechtman and D. Lischinski, ICCV 2013, Eq. 5.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.nonblind import Guide
    >>> import deblur_torch
    >>> y, solver = torch.rand(1, 1, 24, 24), deblur_torch.build_nonblind("sparse")
    >>> solver(y, torch.ones(3, 3) / 9, guide=Guide(y, torch.ones_like(y))).shape
    torch.Size([1, 1, 24, 24])
    """

    image: Tensor
    weight: Tensor


@dataclass(frozen=True)
class Tile:
    """One piece of the blurred image, with what a solver needs to restore it.

    Attributes
    ----------
    image : Tensor
        (B, C, h, w).
    kernel : Tensor
        (B or 1, s, s), or a grid (B or 1, rows, columns, s, s).
    noise : Tensor
        (B, 1, 1, 1): the standard deviation.
    guide : Guide or None
        Cut to the tile.
    origin, extent : (int, int)
        Where the tile starts in the whole image, and that image's size.
    source : Blur or None
        What `kernel` was taken from, if that knows more.
    known : Tensor or None
        (B, 1, h, w): 0 where `image` holds only a guess, as under a caption or for a missing value.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.nonblind import Tile
    >>> tile = Tile(torch.rand(1, 1, 20, 20), torch.ones(1, 3, 3) / 9, torch.full((1, 1, 1, 1), 0.01))
    >>> tile.blur(tile.padded).shape[-2:] == tile.canvas.shape, int(tile.seen.sum())
    (True, 400)
    """

    image: Tensor
    kernel: Tensor
    noise: Tensor
    guide: Guide | None = None
    origin: Shape = (0, 0)
    extent: Shape | None = None
    source: Blur | None = None
    known: Tensor | None = None

    @cached_property
    def model(self) -> Blur:
        return self.source or as_blur(self.kernel)

    @cached_property
    def taps(self) -> Shape:
        return self.model.taps

    @cached_property
    def canvas(self) -> Canvas:
        h, w = self.taps
        return Canvas.around(self.image, (h + 12, w + 12))

    @cached_property
    def padded(self) -> Tensor:
        return self.canvas.wrap(self.image)

    @cached_property
    def seen(self) -> Tensor:
        """1 on the image's known pixels, and 0 on the others and on the canvas's margin."""
        return self.canvas.embed(torch.ones_like(self.image[:1, :1]) if self.known is None else self.known)

    @cached_property
    def gradient_power(self) -> Tensor:
        return gradient_power(self.canvas.shape, self.image)

    @cached_property
    def mean_blur(self) -> UniformBlur:
        return UniformBlur(self.model.kernel, self.canvas)

    @cached_property
    def blur(self) -> BlurOperator:
        return self.model.on(self.canvas, self.origin, self.extent) if self.model.varies else self.mean_blur

    def wiener_system(self, observed: Tensor | None = None, on_gradients: bool = True) -> WienerSystem:
        """The closed-form step for the padded image, or for another `observed` on the canvas."""
        spectrum = torch.fft.rfft2(self.padded if observed is None else observed)
        return WienerSystem(
            spectrum, self.mean_blur, self.canvas, self.gradient_power if on_gradients else 1.0
        )

    def with_data(self, **changes: Any) -> "Tile":
        """With another `image`, `noise` or `known` of the same shape. It keeps the blur's operators."""
        tile = replace(self, **changes)
        vars(tile).update({name: value for name, value in vars(self).items() if name in _OF_THE_BLUR})
        return tile

    def completed(self) -> "Tile":
        """With what the blur predicts on the unknown pixels, so that they do not ring in any solver."""
        if self.known is None:
            return self
        regulariser = _FILL_WEIGHT * self.gradient_power
        left_over = regulariser / (self.mean_blur.power + regulariser)
        correction = margin_correction(
            self.padded, self.canvas.embed(1 - self.known), left_over, _FILL_ITERATIONS
        )
        return self.with_data(image=self.image + self.canvas.crop(correction))

    def complete(
        self, observed: Tensor, expected: Tensor | float, regulariser: Tensor, iterations: int
    ) -> Tensor:
        """`observed` with the margin for which the closed-form step is the one with unknown borders.

        That step leaves the share `regulariser / (|K|² + regulariser)` of `observed − expected` as its
        residual, where `expected` is its prior's blurred mean. The right margin leaves none outside.
        """
        left_over = regulariser / (self.mean_blur.power + regulariser)
        return observed + margin_correction(observed - expected, 1 - self.seen, left_over, iterations)
