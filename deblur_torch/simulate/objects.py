"""Objects in front of the background: their outlines, their own motion, and the depth of the scene."""

import math

import torch
from torch import Tensor

from ..ops.fourier import Shape
from .dice import Dice
from .optics import PIXEL_WIDTH, Optics
from .paths import resampled, sweep
from .patterns import clouds, contour_distance

_BACKGROUND, _OBJECTS = (0.05, 0.5), (0.55, 1.0)  # inverse depths
_FOLLOWED = 0.25  # the chance that a moving camera follows the front object, which is then nearly sharp


def draw_outline(shape: Shape, centre: Tensor, radius: float, dice: Dice) -> Tensor:
    """(1, H, W): the mask of an irregular ellipse about `centre`, which counts from the middle."""
    rows, columns = (torch.arange(side) + 0.5 - side / 2 - centre[dim] for dim, side in enumerate(shape))
    angle, stretch = dice.uniform(0, math.pi), dice.log_uniform(1, 1.7)
    along = (math.cos(angle) * rows[:, None] + math.sin(angle) * columns) / stretch
    across = (math.cos(angle) * columns - math.sin(angle) * rows[:, None]) * stretch
    ripples = dice.uniform(0.05, 0.25) * clouds(shape, 2 + round(1.5 * max(shape) / radius), dice)
    inside = 1 - torch.hypot(along, across) / radius + ripples
    return (0.5 + inside.sign() * contour_distance(inside)).clamp(0, 1)


def with_depth(optics: Optics, places: Tensor, objects: int, widest: float, dice: Dice) -> Optics:
    """A slanted plane behind the last `objects` rows, which get nearer from the first to the last.

    A circle of confusion grows with the difference in inverse depth from the plane in focus, up to a radius
    of `widest`. The camera turns about a point behind the lens, so nearer things also have longer trails.
    """
    ramp = places[: len(places) - objects] @ dice.randn(2)
    ramp = (ramp - ramp.min()) / (ramp.max() - ramp.min()).clamp_min(1e-6)
    far, near = sorted(dice.uniform(*_BACKGROUND) for _ in range(2))
    nearer = sorted(dice.uniform(*_OBJECTS) for _ in range(objects))
    inverse_depths = torch.cat([far + (near - far) * ramp, torch.tensor(nearer)])
    distances = (
        inverse_depths - (dice.choice(nearer) if dice.chance(0.6) else dice.uniform(far, near))
    ).abs()
    parallax = 1 - dice.uniform(0, 0.7) * (nearer[-1] - inverse_depths)
    radii, widths = widest * distances / distances.max(), optics.widths.clamp_min(PIXEL_WIDTH)
    return Optics.of(optics.trails * parallax[:, None, None], widths, radii, inverse_depths)


def with_motion(optics: Optics, objects: int, trail: tuple[float, float], dice: Dice) -> Optics:
    """The last `objects` rows also move by themselves, along nearly straight paths of a length in `trail`."""
    trails, widths = optics.trails.clone(), optics.widths.clone()
    for row in range(-objects, 0):
        shake = float((trails[row].amax(0) - trails[row].amin(0)).max())
        if row == -1 and shake > trail[0] and dice.chance(_FOLLOWED):
            trails[row] *= dice.uniform(0, 0.2)
            continue
        angle, time = dice.uniform(0, 2 * math.pi), torch.linspace(-0.5, 0.5, trails.shape[1])[:, None]
        line = time * torch.tensor([math.sin(angle), math.cos(angle)])
        path = torch.lerp(line, resampled(sweep(dice), len(time))[:, :2], 0.3 * dice.uniform(0, 1) ** 2)
        length = dice.uniform(trail[0], max(trail[0], trail[1] - shake / 2))
        trails[row] += length * path / (path.amax(0) - path.amin(0)).norm()
    widths[-objects:].clamp_(min=PIXEL_WIDTH)
    return Optics.of(trails, widths, optics.radii, optics.inverse_depths)
