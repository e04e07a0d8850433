"""A simulated camera: its settings, how they are drawn, and a photo of a given scene."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.fourier import spatial_shape
from ..ops.poses import cell_centres
from ..ops.spots import gaussian_blur
from .dice import Dice
from .optics import Exposure
from .scenes import continued
from .sensor import Sensor, quantised
from .setups import GRID, Setup
from .shots import Shot


@dataclass(frozen=True)
class Camera(Sensor):
    """A sensor and its processing. The defaults do nothing but round to 8 bits.

    Attributes
    ----------
    gamma, contrast : float
        The tone curve's exponent, 1 for a linear sensor; and the S that a maker adds to it, from 0 to 1.
    read_noise, shot_noise : float
        Standard deviations in light, where white is 1. The second holds at white, and follows the light's
        root.
    mosaic : bool
        A Bayer filter, and the interpolation that undoes it.
    denoising : float
        The share of the grain that is smoothed away.
    sharpening, sharpening_radius : float
        The amount of an unsharp mask, and its radius in pixels.
    oversampling : float
        The sensor's pixels for each of the photo's, along a side.
    jpeg_quality : int or None
        From 1 to 100, or no JPEG.
    grain_size : float
        The standard deviation, in pixels, by which later resampling has smeared the grain.

    Examples
    --------
    >>> from deblur_torch.simulate import Camera, Dice, Exposure
    >>> dice = Dice(0)
    >>> shot = Camera.draw(dice).shoot(dice.rand(3, 96, 96), Exposure.draw(dice, longest=9), dice)
    >>> shot.blurred.shape == shot.sharp.shape
    True
    """

    @classmethod
    def draw(cls, dice: Dice) -> "Camera":
        """Anything from a raw converter's clean output to a compact's JPEG in poor light."""
        grain, processed = dice.log_uniform(0.002, 0.035), dice.chance(0.85)
        return cls(
            gamma=dice.uniform(1.8, 2.5) if processed else 1.0,
            contrast=dice.uniform(0, 0.5) * processed,
            read_noise=grain * dice.log_uniform(0.02, 0.15),
            shot_noise=grain,
            mosaic=dice.chance(0.7),
            denoising=dice.uniform(0.3, 1.0) if dice.chance(0.5) else 0.0,
            sharpening=dice.uniform(0.1, 1.0) if dice.chance(0.5) else 0.0,
            sharpening_radius=dice.uniform(0.6, 1.5),
            oversampling=dice.log_uniform(0.8, 1.8) if dice.chance(0.3) else 1.0,
            jpeg_quality=round(dice.uniform(62, 98)) if dice.chance(0.75) else None,
        )

    def shoot(self, scene: Tensor, exposure: Exposure, dice: Dice, *, periodic: bool = False) -> Shot:
        """Photograph `scene` (C, H, W), given as it would look sharp, with lights above 1 where they clip.

        The photo lacks the margin that the blur reaches from outside the scene. A `periodic` scene
        wraps around instead, under the middle's kernel.
        """
        shape, grid = spatial_shape(scene), GRID if exposure.roll and not periodic else (1, 1)
        size = exposure.optics(shape, cell_centres(shape, grid, exposure.path).flatten(0, 1)).size
        if min(shape) < (size if periodic else size + 7):
            raise ValueError(f"a blur of {size} px is too large for a scene of {shape[1]}×{shape[0]}")
        inside = shape if periodic else (shape[0] - size + 1, shape[1] - size + 1)
        optics = exposure.optics(shape, cell_centres(inside, grid, exposure.path).flatten(0, 1))
        scenes = (continued(scene, size // 2) if periodic else scene)[None]
        setup = Setup.of(
            scenes, torch.zeros(0, *spatial_shape(scenes)), optics._replace(size=size), self, dice
        )
        return setup.to(scene.device).render()[0]

    def reduced(self, factor: float) -> "Camera":
        """What is left of this camera's traces in a photo that was scaled down by `factor`, 2 or more."""
        plain = Camera(self.gamma, self.contrast)
        return replace(plain, read_noise=self.read_noise / factor, shot_noise=self.shot_noise / factor)


def with_film_grain(shot: Shot, dice: Dice) -> Shot:
    """With grain of up to a few pixels, as in a scan of film, or a noisy photo that was enlarged."""
    channels = 1 if dice.chance(0.6) else len(shot.blurred)
    grain = gaussian_blur(dice.randn(1, channels, *spatial_shape(shot.blurred)), dice.log_uniform(0.55, 2.0))[
        0
    ]
    midtones = torch.lerp(torch.ones(1), 4 * shot.blurred * (1 - shot.blurred), dice.uniform(0, 0.7))
    grain = grain / grain.std() * midtones * dice.log_uniform(0.006, 0.05)
    quality = round(dice.uniform(75, 98)) if dice.chance(0.3) else None
    # White noise that has the grain's power in the low frequencies does as much harm.
    noise = math.hypot(shot.noise, 3 * float(F.avg_pool2d(grain.mean(0, keepdim=True), 3).std()))
    return replace(shot, blurred=stored((shot.blurred + grain).clamp(0, 1), quality), noise=noise)


def stored(photo: Tensor, jpeg_quality: int | None) -> Tensor:
    """(C, H, W) after a file of 8 bits, or a JPEG."""
    return quantised(photo[None], [jpeg_quality or 0])[0]
