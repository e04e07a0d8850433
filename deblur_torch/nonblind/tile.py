"""What a solver is given: one piece of the image, its blur, and perhaps a guide."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from warnings import warn

import torch
from torch import Tensor

from ..blur import Blur, as_blur
from ..ops.blur import BlurOperator, UniformBlur
from ..ops.borders import Canvas
from ..ops.fourier import Shape, gradient_power, spatial_shape
from ..ops.wiener import WienerSystem
from ..solvers.margins import margin_correction
from .iterative import CG_ITERATIONS, IterativeSystem

_MARGIN = 12  # pixels of canvas beyond the kernel's reach, for a smooth wrap
_FILL_WEIGHT = 0.02  # on gradients, in the model that predicts the unknown pixels
_FILL_ITERATIONS = 30
_ONE_KERNEL = "this blur varies, so tile.kernel only approximates it: use tile.blur or tile.wiener_system()"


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


class Tile:
    """One piece of the blurred image, with what a solver needs to restore it.

    A solver works on `canvas`, a periodic grid around the tile. On it, `padded` is the image with a smooth
    margin, `seen` marks the pixels that were observed, and `blur` is the operator.

    Parameters
    ----------
    image : Tensor
        (B, C, h, w).
    kernel : Blur or Tensor
        As `as_blur` takes it. It becomes `model`.
    noise : Tensor
        (B, 1, 1, 1): the standard deviation.
    guide : Guide or None
        Cut to the tile.
    origin, extent : (int, int)
        Where the tile starts in the whole image, and that image's size.
    known : Tensor or None
        (B, 1, h, w): 0 where `image` holds only a guess, as under a caption or for a missing value.
    cg_iterations : int
        Of conjugate gradients in each data step, if the blur varies.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.nonblind import Tile
    >>> tile = Tile(torch.rand(1, 1, 20, 20), torch.ones(1, 3, 3) / 9, torch.full((1, 1, 1, 1), 0.01))
    >>> tile.blur(tile.padded).shape[-2:] == tile.canvas.shape, int(tile.seen.sum())
    (True, 400)
    """

    def __init__(
        self,
        image: Tensor,
        kernel: Blur | Tensor,
        noise: Tensor,
        guide: Guide | None = None,
        origin: Shape = (0, 0),
        extent: Shape | None = None,
        known: Tensor | None = None,
        cg_iterations: int = CG_ITERATIONS,
    ) -> None:
        self.image, self.noise, self.guide, self.known = image, noise, guide, known
        self.model, self.origin, self.extent = as_blur(kernel), origin, extent or spatial_shape(image)
        self.taps, self.cg_iterations = self.model.taps, cg_iterations
        self.canvas = Canvas.around(image, (self.taps[0] + _MARGIN, self.taps[1] + _MARGIN))

    @property
    def kernel(self) -> Tensor:
        """(B or 1, s, s). For a blur that varies it is only an approximation, and reading it warns."""
        if self.model.varies:
            warn(_ONE_KERNEL, stacklevel=2)
        return self.model.kernel

    @property
    def is_sharp(self) -> bool:
        """Whether the blur is a single tap, so that there is nothing to undo."""
        return self.taps == (1, 1) and not self.model.per_pixel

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
        """Convolution with the model's one representative kernel."""
        return UniformBlur(self.model.kernel, self.canvas)

    @cached_property
    def blur(self) -> BlurOperator:
        """The model's operator on the canvas."""
        if not self.model.varies:
            return self.mean_blur
        return self.model.operator(self.image, self.canvas, self.origin, self.extent)

    def wiener_system(self, observed: Tensor | None = None, on_gradients: bool = True) -> WienerSystem:
        """The data step for the padded image, or for another `observed` on the canvas.

        It is in closed form for one kernel, and by conjugate gradients for a blur that varies.
        """
        observed = self.padded if observed is None else observed
        prior = self.gradient_power if on_gradients else None
        if self.model.varies:
            return IterativeSystem(self.blur, observed, self.seen, prior, self.cg_iterations)
        spectrum = torch.fft.rfft2(observed)
        return WienerSystem(spectrum, self.mean_blur, self.canvas, 1.0 if prior is None else prior)

    def with_data(self, **changes: Any) -> "Tile":
        """With another `image`, `noise` or `known` of the same shape. It keeps the blur's operators."""
        tile = copy.copy(self)
        tile.__dict__ = {name: value for name, value in vars(self).items() if name not in ("padded", "seen")}
        vars(tile).update(changes)
        return tile

    def completed(self) -> "Tile":
        """With the unknown pixels replaced by what the blur predicts, so that they ring in no solver."""
        if self.known is None:
            return self
        unknown, regulariser = self.canvas.embed(1 - self.known), _FILL_WEIGHT * self.gradient_power
        change = margin_correction(self.padded, unknown, self._residual_filter(regulariser), _FILL_ITERATIONS)
        return self.with_data(image=self.image + self.canvas.crop(change))

    def complete(
        self, observed: Tensor, expected: Tensor | float, regulariser: Tensor, iterations: int
    ) -> Tensor:
        """`observed`, with the unseen pixels chosen so that the closed-form data step ignores them.

        `expected` is the prior's mean after the blur. Conjugate gradients mask those pixels themselves.
        """
        if self.model.varies:
            return observed
        response = self._residual_filter(regulariser)
        return observed + margin_correction(observed - expected, 1 - self.seen, response, iterations)

    def _residual_filter(self, regulariser: Tensor) -> Tensor:
        """The half spectrum that maps the data to the residual of the closed-form step."""
        return regulariser / (self.mean_blur.power + regulariser)
