"""What happens to light before the sensor: hand tremor, lens softness and missed focus."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from ..ops.convolution import convolve
from ..ops.fourier import Shape
from ..ops.kernels import normalise
from ..ops.poses import cell_centres, displacements
from ..ops.spots import disc_kernel, trail_kernel
from .dice import Dice
from .paths import tremor

PIXEL_WIDTH = 0.3  # a pixel's own aperture, as a Gaussian
_POINT = 0.01  # a width that lights one pixel alone
_MAX_VALUES = 2**27  # of the spots that are computed at once


class Optics(NamedTuple):
    """The blur at n points of a scene: a Gaussian spot along a trail, convolved with a disc. In pixels."""

    trails: Tensor  # (n, instants, 2)
    widths: Tensor  # (n,): of the spots
    radii: Tensor  # (n,): of the discs
    inverse_depths: Tensor  # (n,)
    size: int  # the frame that holds every kernel
    disc_size: int

    @classmethod
    def of(cls, trails: Tensor, widths: Tensor, radii: Tensor, inverse_depths: Tensor) -> "Optics":
        reach = trails.abs().amax((1, 2)) + 3 * widths + radii
        size, disc_size = (2 * math.ceil(float(lengths.max())) + 1 for lengths in (reach, radii))
        return cls(trails, widths, radii, inverse_depths, size, disc_size)

    @classmethod
    def joined(cls, parts: Sequence["Optics"]) -> "Optics":
        trails, widths, radii, depths = map(torch.cat, zip(*(part[:4] for part in parts), strict=True))
        return cls(trails, widths, radii, depths, max(p.size for p in parts), max(p.disc_size for p in parts))

    def to(self, device: torch.device | str) -> "Optics":
        trails, widths, radii, depths = (part.to(device) for part in self[:4])
        return Optics(trails, widths, radii, depths, self.size, self.disc_size)

    def rows(self, chosen: slice) -> "Optics":
        return Optics.of(*(part[chosen] for part in self[:4]))

    def kernels(self) -> Tensor:
        """(n, size, size)."""
        count = max(1, _MAX_VALUES // (self.trails[0].numel() * self.size))
        widths = self.widths.clamp_min(_POINT).view(-1, 1, 1, 1)
        chunks = zip(self.trails.split(count), widths.split(count), strict=True)
        kernels = torch.cat([trail_kernel(trails, self.size, width) for trails, width in chunks])
        if self.disc_size == 1:
            return kernels
        kernels = convolve(kernels[:, None], disc_kernel(self.radii, self.disc_size), algorithm="fft")[:, 0]
        return normalise(
            kernels * (kernels > 1e-5 * kernels.amax((1, 2), keepdim=True))
        )  # the FFT's rounding


@dataclass(frozen=True)
class Exposure:
    """The blur of one simulated photo. Lengths are in the finished photo's pixels.

    Attributes
    ----------
    path : Tensor
        (instants, 3): the camera's turn about three axes, scaled to a sweep of 1.
    trail, roll : float
        The longer side of the shake's trail in the photo's middle; how far the roll moves a corner.
    focal_length : float
        Over the photo's longer side.
    softness, defocus : float
        The standard deviation of the lens's Gaussian, and the radius of the circle of confusion.

    Examples
    --------
    >>> from deblur_torch.simulate import Dice, Exposure
    >>> shake = Exposure(Exposure.draw(Dice(0)).path, trail=12.0, roll=6.0)
    >>> shake.kernels((480, 640), (3, 3)).shape[:2]
    torch.Size([3, 3])
    """

    path: Tensor
    trail: float = 0.0
    roll: float = 0.0
    focal_length: float = 1.0
    softness: float = 0.0
    defocus: float = 0.0

    @classmethod
    def draw(cls, dice: Dice, longest: float = 50.0) -> "Exposure":
        """Mostly shake with a trail of up to `longest`; else missed focus, or a soft lens alone."""
        path, kind = tremor(dice), dice.uniform(0, 1)
        if kind < 0.04:
            return cls(path, softness=dice.uniform(0.8, min(3.0, 0.8 + longest / 12)))
        if kind < 0.18:
            defocus = dice.log_uniform(1.3, max(1.5, longest / 5))
            return cls(path, dice.uniform(0, 2), softness=dice.uniform(0, 0.3) * defocus, defocus=defocus)
        trail = dice.uniform(2.0, math.sqrt(longest)) ** 2
        return cls(
            path,
            trail,
            roll=trail * dice.uniform(0, 1) ** 2,
            focal_length=dice.log_uniform(0.7, 3.0),
            softness=dice.log_uniform(0.15, 1.1),
            defocus=dice.uniform(1.0, 2.5) if dice.chance(0.08) else 0.0,
        )

    def kernels(self, shape: Shape, grid: Shape = (1, 1)) -> Tensor:
        """(rows, columns, s, s): the blur in the middle of each cell of a photo of `shape`."""
        return (
            self.optics(shape, cell_centres(shape, grid, self.path).flatten(0, 1))
            .kernels()
            .unflatten(0, grid)
        )

    def optics(self, shape: Shape, places: Tensor) -> Optics:
        """At `places` (n, 2), in pixels from the middle of a photo of `shape`."""
        focal_length, corner = self.focal_length * max(shape), math.hypot(*shape) / 2
        angles = torch.tensor([self.trail / focal_length] * 2 + [self.roll / corner])
        is_sharp, ones = (
            not (self.trail or self.roll or self.softness or self.defocus),
            torch.ones(len(places)),
        )
        width = 0.0 if is_sharp else math.hypot(PIXEL_WIDTH, self.softness)
        trails = displacements(self.path * angles, places, focal_length) * bool(self.trail or self.roll)
        return Optics.of(trails, width * ones, self.defocus * ones, ones)
