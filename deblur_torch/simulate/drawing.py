"""Drawing a whole photo: a scene, its objects, a blur and a camera."""

import math
from dataclasses import replace
from typing import Any

import torch

from ..config.checks import require_count
from ..ops.colour import luminance
from ..ops.fourier import Shape
from ..ops.poses import cell_centres
from .camera import Camera
from .dice import Dice
from .kinds import BLURS, CAMERAS, SCENES, Photos, SceneMaker, draw_kind
from .objects import draw_outline, with_depth, with_motion
from .optics import Exposure
from .paths import resampled
from .scenes import continued, photo_part, wrapped_around
from .setups import GRID, Setup
from .shots import Shot

_OVERLAP = 12  # pixels over which a periodic scene's opposite edges fade into each other
_STEADY = 0.4  # the chance of a steady camera in front of moving objects or depth


def draw_shot(photos: Photos, shape: Shape, dice: Dice, **kinds: Any) -> Shot:
    """Draw a scene, a blur and a camera, and take a photo of exactly `shape`.

    Parameters
    ----------
    photos : sequence of Tensor
        Sharp photos (C, H, W), from 0 to 1 or in 8 bits.
    shape : (int, int)
        The photo's height and width.
    dice : Dice
        The source of the draws.
    scene : str, optional
        "photo", "texture", "portrait", "painted", "text", "pattern", "lamps", "glints", "foliage" or "neon".
    blur : {"tremor", "loops", "trail", "swing", "straight", "disc", "soft", "none"}, optional
    camera : {"consumer", "laboratory", "grainy"}, optional
        Each is drawn unless it is given.
    trail : (float, float)
        The shortest and the longest blur, in pixels.
    reduction : float
        Above 1, a grey photo as it looks on a coarse level of a pyramid: with smaller detail and less noise.
    periodic : bool
        Whether the scene wraps around, under one kernel.
    objects : int
        Cut-outs of the photos, which move by themselves in front of the scene and hide it and each other.
    depth : bool
        Whether the scene recedes behind the objects, so that defocus and shake vary with the distance.
        With no moving object, one still object stands in front.

    Returns
    -------
    Shot

    Examples
    --------
    >>> from deblur_torch.simulate import Dice, draw_shot
    >>> shot = draw_shot([Dice(0).rand(3, 80, 80)], (48, 64), Dice(1), blur="loops", objects=2, depth=True)
    >>> shot.blurred.shape, shot.masks.shape, shot.blur.mixing.shape
    (torch.Size([3, 48, 64]), torch.Size([2, 48, 64]), torch.Size([1, 51, 48, 64]))
    """
    return draw_setup(photos, shape, dice, **kinds).render()[0]


def draw_setup(
    photos: Photos,
    shape: Shape,
    dice: Dice,
    *,
    scene: str | None = None,
    blur: str | None = None,
    camera: str | None = None,
    trail: tuple[float, float] = (4.0, 30.0),
    reduction: float = 1.0,
    periodic: bool = False,
    objects: int = 0,
    depth: bool = False,
) -> Setup:
    """The random part of `draw_shot`, with the same arguments: a `Setup` to stack and render on any device.

    Examples
    --------
    >>> from deblur_torch.simulate import Dice, draw_setup
    >>> draw_setup([Dice(0).rand(3, 80, 80)], (48, 64), Dice(1)).to("cpu").render().sharp.shape
    torch.Size([1, 3, 48, 64])
    """
    require_count(0, objects=objects)
    if not (hasattr(trail, "__len__") and len(trail) == 2 and 0 <= trail[0] <= trail[1]):
        raise ValueError(f"trail must be [shortest,longest] in pixels, got {trail!r}")
    if blur is None and (objects or depth) and dice.chance(_STEADY):
        blur = "none"
    exposure, sensor = draw_kind(BLURS, blur, dice)(*trail, dice), draw_kind(CAMERAS, camera, dice)(dice)
    if reduction > 1:
        exposure = replace(exposure, softness=exposure.softness / math.sqrt(reduction))
        sensor = sensor.reduced(reduction)
    maker = draw_kind(SCENES, scene, dice)
    return set_up(maker, photos, shape, exposure, sensor, dice, trail, reduction, periodic, objects, depth)


def set_up(
    scene: SceneMaker,
    photos: Photos,
    shape: Shape,
    exposure: Exposure,
    camera: Camera,
    dice: Dice,
    trail: tuple[float, float] = (0.0, 0.0),
    reduction: float = 1.0,
    periodic: bool = False,
    objects: int = 0,
    depth: bool = False,
    grey: bool = False,
) -> Setup:
    """As `draw_setup`, for a given exposure and camera. `trail` bounds objects' motion and defocus."""
    count, grid = max(objects, int(depth)), GRID if (exposure.roll or depth) and not periodic else (1, 1)
    centres = 0.7 * (dice.rand(count, 2) - 0.5) * torch.tensor(shape)
    places = torch.cat([cell_centres(shape, grid, centres).flatten(0, 1), centres])
    swept = round(shape[0] + 2 * exposure.trail), round(shape[1] + 2 * exposure.trail)  # the lens's field
    optics = replace(exposure, path=resampled(exposure.path)).optics(swept, places)
    if depth:
        widest = exposure.defocus or max(1.0, dice.uniform(*trail) / dice.uniform(3, 6))
        optics = with_depth(optics, places, count, widest, dice)
    if objects:
        optics = with_motion(optics, objects, trail, dice)
    margin = _OVERLAP if periodic else optics.size - 1
    view = shape[0] + margin, shape[1] + margin
    layers = [scene(photos, view, dice, reduction)]
    layers += [photo_part(dice.choice(photos), view, dice, reduction) for _ in centres]
    scenes, masks = torch.stack(layers), torch.zeros(count, *view)
    scenes = luminance(scenes) if grey or reduction > 1 else scenes
    for mask, centre in zip(masks, centres, strict=True):
        radius = dice.uniform(0.18, 0.4) * math.sqrt(shape[0] * shape[1] / count**0.5)
        mask[:] = draw_outline(view, centre, radius, dice)[0]
    if periodic:
        scenes, masks = (
            continued(wrapped_around(part, _OVERLAP), optics.size // 2) for part in (scenes, masks)
        )
    return Setup.of(scenes, masks, optics, camera, dice)
