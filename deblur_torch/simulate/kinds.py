"""Every kind of scene, blur and camera that the simulator knows, and how often each is drawn."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import torch
from torch import Tensor

from ..ops.fourier import Shape
from ..ops.resampling import resize, scaled_shape
from ..ops.spots import gaussian_blur
from .camera import Camera
from .dice import Dice
from .lights import against_sky, with_glints, with_lights, with_neon
from .optics import Exposure
from .pages import lettering, text_page
from .paths import straight, sweep, swing, tremor, wander
from .patterns import clouds, code, printed, rectangle, stripes, strokes
from .scenes import before_soft_background, exposed, photo_part

Maker = TypeVar("Maker")
Photos = Sequence[Tensor]
SceneMaker = Callable[[Photos, Shape, Dice, float], Tensor]

_PLAIN = 0.03  # a window whose slopes vary less says little about its blur


def _photo(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
    for _ in range(3):
        # Of two photos the larger, if the first would have to be mirrored.
        first, second = dice.choice(photos), dice.choice(photos)
        photo = first if min(first.shape[1:]) >= max(shape) else max(first, second, key=torch.numel)
        part = photo_part(photo, shape, dice, reduction)
        if min(part[1].diff(dim=dim).std() for dim in (0, 1)) > _PLAIN:
            break
    if reduction == 1 and dice.chance(0.3):  # few photos are as crisp as one that was scaled down
        return gaussian_blur(part[None], dice.uniform(0.35, 0.85))[0]
    return part


def _day(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
    return exposed(_photo(photos, shape, dice, reduction), dice)


def _texture(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
    """Dense detail of high contrast, such as twigs or a crowd, which a network would take for ringing."""
    parts = [photo_part(dice.choice(photos), shape, dice, 1.4 * reduction) for _ in range(4)]
    part = max(parts, key=lambda crop: float(crop[1].diff().abs().mean() / (crop[1].std() + _PLAIN)))
    contrast = min(3.0, dice.uniform(0.14, 0.3) / float(part[1].std() + 1e-3))
    return ((part - part.mean()) * contrast + dice.uniform(0.35, 0.55)).clamp(0, 1)


def _portrait(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
    """A smooth subject with few edges, before a background whose blur is no part of the kernel."""
    subject = _smooth(photos, shape, dice, reduction)
    softness = max(0.7, dice.log_uniform(1.5, 7) / reduction)
    return before_soft_background(subject, _photo(photos, shape, dice, reduction), softness, dice)


def _smooth(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
    zoom = max(1.0, dice.log_uniform(1, 2.5) / reduction)
    subject = resize(_photo(photos, scaled_shape(shape, 1 / zoom), dice, reduction)[None], shape, 3)[0]
    return torch.lerp(gaussian_blur(subject[None], 3.0)[0], subject, dice.uniform(0.4, 1)).clamp(0, 1)


def _painted(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
    """Curved strokes on a smooth, shaded surface: graffiti, cables, make-up, the folds of striped cloth."""
    scene, heading = _smooth(photos, shape, dice, reduction), dice.uniform(0, math.pi)
    scene = torch.lerp(scene, 0.4 + 0.5 * dice.rand(3, 1, 1), dice.uniform(0.1, 0.7))
    for _ in range(1 + dice.below(3)):
        width = max(1.2, dice.log_uniform(3, 12) / reduction)
        ink = strokes(shape, width, heading + dice.uniform(-0.3, 0.3), dice)
        paint = dice.uniform(0, 0.1) if dice.chance(0.75) else dice.uniform(0.6, 0.9)
        scene = torch.lerp(scene, paint + 0.1 * dice.rand(3, 1, 1), dice.uniform(0.7, 1) * ink)
    scene = gaussian_blur(scene[None], max(0.3, dice.uniform(0.3, 0.9) / reduction))[0]
    return scene * (0.65 + dice.uniform(0.1, 0.4) * clouds(shape, 3 + dice.below(3), dice)).clamp(0.05, 1)


def _text(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
    size = max(2.0, dice.log_uniform(9, 45) / reduction)
    if dice.chance(0.8):
        return text_page(shape, dice, size)
    ink = lettering(shape, 1.5 * size, dice) * rectangle(shape, dice)  # a poster
    return torch.lerp(_photo(photos, shape, dice, reduction), dice.rand(3, 1, 1).round(), ink)


def _pattern(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
    if dice.chance(0.4):
        ink, opacity = code(shape, max(1.0, dice.log_uniform(3, 20) / reduction), dice), 1.0
    else:
        ink, opacity = (
            stripes(shape, max(2.5, dice.log_uniform(5, 50) / reduction), dice),
            dice.uniform(0.4, 1),
        )
    area = torch.maximum(rectangle(shape, dice), rectangle(shape, dice)) + dice.chance(0.3)
    return torch.lerp(_photo(photos, shape, dice, reduction), printed(ink, dice), opacity * area.clamp_max(1))


def _lamps(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
    return with_lights(_photo(photos, shape, dice, reduction) * dice.uniform(0.15, 0.8), dice)


def _glints(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
    return with_glints(_photo(photos, shape, dice, reduction) * dice.uniform(0.25, 1), dice)


def _foliage(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
    return against_sky(_photo(photos, shape, dice, reduction), dice)


def _neon(photos: Photos, shape: Shape, dice: Dice, reduction: float) -> Tensor:
    scene = with_neon(_photo(photos, shape, dice, reduction) * dice.uniform(0.1, 0.6), dice, reduction)
    return with_lights(scene, dice) if dice.chance(0.4) else scene


SCENES: Mapping[str, tuple[float, SceneMaker]] = {
    "photo": (0.27, _day),
    "texture": (0.07, _texture),
    "portrait": (0.06, _portrait),
    "painted": (0.15, _painted),
    "text": (0.18, _text),
    "pattern": (0.05, _pattern),
    "lamps": (0.1, _lamps),
    "glints": (0.05, _glints),
    "foliage": (0.03, _foliage),
    "neon": (0.04, _neon),
}


def _shake(path: Callable[[Dice], Tensor], softest: float) -> Callable[[float, float, Dice], Exposure]:
    def draw(shortest: float, longest: float, dice: Dice) -> Exposure:
        trail = dice.uniform(shortest, longest)
        return Exposure(
            path(dice),
            trail,
            roll=0.8 * trail * dice.uniform(0, 1) * dice.chance(0.45),
            focal_length=dice.log_uniform(1.5, 6.0),
            softness=dice.log_uniform(0.15, softest),
            defocus=dice.uniform(1.0, 2.5) if dice.chance(0.04) else 0.0,
        )

    return draw


def _disc(shortest: float, longest: float, dice: Dice) -> Exposure:
    radius = max(1.0, dice.uniform(shortest, longest) / dice.uniform(2.2, 4))
    trail = dice.uniform(0, radius) * dice.chance(0.3)
    return Exposure(tremor(dice), trail, softness=dice.uniform(0, 0.25) * radius, defocus=radius)


def _soft(shortest: float, longest: float, dice: Dice) -> Exposure:
    return Exposure(tremor(dice), softness=min(4.0, max(0.6, dice.uniform(shortest, longest) / 7)))


BLURS: Mapping[str, tuple[float, Callable[[float, float, Dice], Exposure]]] = {
    "tremor": (0.15, _shake(tremor, 1.1)),
    "loops": (0.29, _shake(wander, 0.8)),
    "trail": (0.14, _shake(sweep, 0.6)),
    "swing": (0.2, _shake(swing, 0.7)),
    "straight": (0.08, _shake(straight, 0.8)),
    "disc": (0.08, _disc),
    "soft": (0.02, _soft),
    "none": (0.04, lambda shortest, longest, dice: Exposure(torch.zeros(1, 3))),
}


def laboratory_camera(dice: Dice) -> Camera:
    """The papers' model: no tone curve, and white noise."""
    return Camera(read_noise=dice.log_uniform(0.002, 0.1) if dice.chance(0.5) else dice.uniform(0.007, 0.013))


def _grainy_camera(dice: Dice) -> Camera:
    """A high ISO at the camera's own size, and a frame that was then registered or resized."""
    grain = dice.log_uniform(0.015, 0.08)
    return replace(
        Camera.draw(dice),
        shot_noise=grain,
        read_noise=grain * dice.log_uniform(0.03, 0.2),
        mosaic=True,
        denoising=dice.uniform(0.2, 0.9),
        grain_size=dice.uniform(0.4, 1.0),
        jpeg_quality=round(dice.uniform(75, 98)),
    )


CAMERAS: Mapping[str, tuple[float, Callable[[Dice], Camera]]] = {
    "consumer": (0.56, Camera.draw),
    "laboratory": (0.34, laboratory_camera),
    "grainy": (0.1, _grainy_camera),
}


def draw_kind(kinds: Mapping[str, tuple[float, Maker]], name: str | None, dice: Dice) -> Maker:
    """The maker of that `name`, or of one drawn by the table's shares."""
    if name is None:
        name = list(kinds)[dice.weighted([share for share, _ in kinds.values()])]
    if name not in kinds:
        raise ValueError(f"{name!r} is no kind that the simulator knows: choose from {', '.join(kinds)}")
    return kinds[name][1]
