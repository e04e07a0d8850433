"""What happens to light before the sensor: hand tremor, lens softness and missed focus."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..ops.convolution import convolve
from ..ops.fourier import Shape
from ..ops.kernels import normalise
from ..ops.poses import cell_centres, displacements
from ..ops.spots import disc_kernel, trail_kernel
from .dice import Dice
from .paths import tremor

_PIXEL_WIDTH = 0.3  # a pixel's own aperture, as a Gaussian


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
        if not (self.trail or self.roll or self.softness or self.defocus):
            return torch.ones(*grid, 1, 1)
        focal_length, corner = self.focal_length * max(shape), math.hypot(*shape) / 2
        angles = torch.tensor([self.trail / focal_length] * 2 + [self.roll / corner])
        trails = displacements(self.path * angles, cell_centres(shape, grid, self.path), focal_length)
        width = math.hypot(_PIXEL_WIDTH, self.softness)
        size = 2 * math.ceil(float(trails.abs().max()) + 3 * width + self.defocus) + 1
        kernels = trail_kernel(trails, size, width)
        if not self.defocus:
            return kernels
        disc = disc_kernel(torch.tensor([self.defocus]), 2 * math.ceil(self.defocus) + 1)
        return normalise(convolve(kernels, disc).clamp_min(0))
