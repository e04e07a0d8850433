"""Blurs that a few numbers describe: a straight line, a disc and a Gaussian."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar, Self

import torch
from torch import Tensor

from ..ops.kernels import normalise, offsets
from ..ops.spots import disc_kernel
from .base import MAX_FRAME, ShiftInvariant


@dataclass(frozen=True, eq=False)
class Parametric(ShiftInvariant):
    """One kernel for each image, differentiable in its numbers. Each number is a float or a tensor (B,).

    The frame's side `size` follows from the numbers unless it is given, as it should be for a fit.
    """

    size: int = field(default=0, kw_only=True)

    word: ClassVar[str]  # that names it in a text such as line:21:0
    usual_error: ClassVar[float | None] = 0.1  # no real motion or lens follows such a model exactly

    def __post_init__(self) -> None:
        numbers = (getattr(self, name) for name in self.names())
        given = [number if isinstance(number, Tensor) else torch.as_tensor(number) for number in numbers]
        if shapes := [tuple(value.shape) for value in given if value.squeeze().ndim > 1]:
            raise ValueError(
                f"a {self.word}'s numbers are one for each image, got shape {shapes[0]}: for a blur that"
                " differs at every pixel use Flow, Defocus or Field"
            )
        for name, value in zip(
            self.names(), torch.broadcast_tensors(*map(torch.flatten, given)), strict=True
        ):
            object.__setattr__(self, name, value if value.is_floating_point() else value.float())
        if not self.size:
            extent = float(self.extent().detach().max())
            if not all(value.isfinite().all() for value in given) or not given[0].min() > 0:
                raise ValueError(
                    f"the {self.names()[0]} of a {self.word} must be above 0, and its numbers finite"
                )
            if extent > MAX_FRAME - 2:
                raise ValueError(
                    f"a {self.word} that is {extent:.0f} px wide is over the limit of {MAX_FRAME - 2}"
                )
            object.__setattr__(self, "size", 2 * math.ceil(extent / 2) + 1)

    @classmethod
    def names(cls) -> list[str]:
        return [number.name for number in fields(cls) if not number.kw_only]

    def extent(self) -> Tensor:
        """(B,): the kernel's width in pixels."""
        raise NotImplementedError

    def draw(self) -> Tensor:
        """(B, size, size), on any scale."""
        raise NotImplementedError

    def __str__(self) -> str:
        return ":".join(
            [self.word, *(f"{round(float(getattr(self, name)[0]), 2):g}" for name in self.names())]
        )

    def as_approximation(self) -> Self:
        """With the `error` that makes a solver allow for the model's roughness."""
        if self.error is not None or self.usual_error is None:
            return self
        return replace(self, error=self._like().detach().new_full((1, 1, 1, 1), self.usual_error))

    @property
    def kernel(self) -> Tensor:
        return normalise(self.draw())


@dataclass(frozen=True, eq=False)
class Line(Parametric):
    """Straight motion at an even pace.

    Attributes
    ----------
    length : Tensor
        In pixels.
    angle : Tensor
        In degrees, anticlockwise from the x axis.

    Examples
    --------
    >>> from deblur_torch.blur import Line
    >>> Line(3, 0).kernel[0, 2]
    tensor([0.0000, 0.3333, 0.3333, 0.3333, 0.0000])
    """

    length: Tensor
    angle: Tensor

    word = "line"

    def extent(self) -> Tensor:
        return self.length

    def draw(self) -> Tensor:
        angle, place = self.angle.deg2rad()[:, None, None], offsets(self.size, self.length)
        up, right = -place[:, None], place
        along, across = right * angle.cos() + up * angle.sin(), up * angle.cos() - right * angle.sin()
        return ((self.length[:, None, None] + 1) / 2 - along.abs()).clamp(0, 1) * (
            1 - across.abs()
        ).clamp_min(0)


@dataclass(frozen=True, eq=False)
class Disc(Parametric):
    """Missed focus: a circle of confusion.

    Attributes
    ----------
    radius : Tensor
        In pixels.

    Examples
    --------
    >>> from deblur_torch.blur import Disc
    >>> Disc(4.5).kernel.shape
    torch.Size([1, 11, 11])
    """

    radius: Tensor

    word = "disc"

    def extent(self) -> Tensor:
        return 2 * self.radius

    def draw(self) -> Tensor:
        return disc_kernel(self.radius, self.size)


@dataclass(frozen=True, eq=False)
class Gaussian(Parametric):
    """A soft lens, or the air's turbulence.

    Attributes
    ----------
    sigma : Tensor
        The standard deviation in pixels.

    Examples
    --------
    >>> from deblur_torch.blur import Gaussian
    >>> str(Gaussian(2))
    'gauss:2'
    """

    sigma: Tensor

    word = "gauss"
    usual_error = None  # it stands for an instrument's PSF, which is taken as exact

    def extent(self) -> Tensor:
        return 7 * self.sigma

    def draw(self) -> Tensor:
        bell = (-0.5 * (offsets(self.size, self.sigma) / self.sigma[:, None]).square()).exp()
        return bell[:, :, None] * bell[:, None]


MODELS: dict[str, type[Parametric]] = {model.word: model for model in (Line, Disc, Gaussian)}


def names_a_blur(text: str) -> bool:
    word, colon, _ = text.partition(":")
    return bool(colon) and word in MODELS


def parse_blur(text: str) -> Parametric:
    """From `line:LENGTH:ANGLE`, `disc:RADIUS` or `gauss:SIGMA`."""
    forms = {word: ":".join([word, *map(str.upper, model.names())]) for word, model in MODELS.items()}
    word, *parts = text.split(":")
    if word not in MODELS:
        raise ValueError(f"the kernel {text!r} is none of {', '.join(forms.values())}")
    try:
        numbers = [torch.tensor(float(part)) for part in parts]
    except ValueError:
        numbers = []
    if len(numbers) != len(MODELS[word].names()):
        raise ValueError(f"the kernel {text!r} must read {forms[word]}, with a point in any decimal number")
    return MODELS[word](*numbers)
