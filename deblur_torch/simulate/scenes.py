"""What the simulated camera is pointed at: parts of sharp photos, pages of text, and streets after dark."""

import string
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor
from torch.nn import functional as F

from ..ops.borders import raised_cosine
from ..ops.fourier import Shape
from ..ops.resampling import resize
from ..ops.tone import from_light, to_light
from .dice import Dice

# matplotlib, which the reports need anyway, ships these.
_FONTS = (
    *("DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif", "DejaVuSansMono"),
    *("STIXGeneral", "STIXGeneralItalic", "cmr10", "cmss10", "cmb10"),
)
_LETTERS = "eeeetttaaaooiinnsshhrrddll" + string.ascii_lowercase
_GAMMA = 2.2


def draw_scene(
    photos: Sequence[Tensor], shape: Shape, dice: Dice, text: float = 0.1, night: float = 0.1
) -> Tensor:
    """Draw a scene for a `Camera` to shoot: part of a photo or a page, perhaps dimmed or lit.

    Parameters
    ----------
    photos : sequence of Tensor
        Sharp photos (C, H, W), from 0 to 1 or in 8 bits.
    shape : (int, int)
        The scene's height and width.
    dice : Dice
        The source of the draws.
    text, night : float
        The chances of a page of text, and of a dim scene with lamps.

    Returns
    -------
    Tensor
        (3, H, W), with values above 1 for lights that will clip.

    Examples
    --------
    >>> from deblur_torch.simulate import Dice, draw_scene
    >>> bool(draw_scene([Dice(0).rand(3, 80, 80)], (64, 64), Dice(1), night=1.0).max() > 1)
    True
    """
    scene = text_page(shape, dice) if dice.chance(text) else photo_part(dice.choice(photos), shape, dice)
    if dice.chance(night):
        return with_lights(scene * dice.uniform(0.2, 0.7), dice)
    if dice.chance(0.3):
        return scene * dice.uniform(0.3, 1.0)
    if dice.chance(0.3):
        # What was white in the photo was probably brighter still.
        return scene + dice.uniform(0, 0.8) * (10 * (scene - 0.9)).clamp_min(0).square()
    return scene


def photo_part(photo: Tensor, shape: Shape, dice: Dice) -> Tensor:
    """A window of `photo` (C, H, W), scaled down by up to 2 and flipped. A small photo is mirrored."""
    scale = max(1.0, min(dice.uniform(0.7, 2.0), *(photo.shape[dim + 1] / shape[dim] for dim in (0, 1))))
    for dim in (1, 2):
        length = round(shape[dim - 1] * scale)
        while photo.shape[dim] < length:
            photo = torch.cat([photo, photo.flip(dim)], dim)
        photo = photo.narrow(dim, dice.below(photo.shape[dim] - length + 1), length)
    part = photo / 255 if photo.dtype == torch.uint8 else photo
    part = resize(part[None], shape, 3)[0].clamp(0, 1).expand(3, -1, -1)
    return part.flip([dim for dim, chance in enumerate((0.15, 0.2, 0.5)) if dice.chance(chance)])


def text_page(shape: Shape, dice: Dice) -> Tensor:
    """Render lines of made-up words, 9 to 60 pixels high, a little askew under uneven light.

    Parameters
    ----------
    shape : (int, int)
        The page's height and width.
    dice : Dice
        The source of the draws.

    Returns
    -------
    Tensor
        (3, H, W), from 0 to 1.

    Examples
    --------
    >>> from deblur_torch.simulate import Dice, text_page
    >>> text_page((48, 64), Dice(0)).shape
    torch.Size([3, 48, 64])
    """
    side = round(2.3 * max(shape))  # drawn at twice the size, with room to turn
    page, top = Image.new("L", (side, side)), -dice.below(20)
    pen, font = ImageDraw.Draw(page), None
    while top < side:
        if font is None or dice.chance(0.15):
            font = _font(dice.choice(_FONTS), 4 * round(dice.log_uniform(9, 60) / 2))
        if dice.chance(0.08):
            pen.line([(0, top), (side, top)], 255, 1 + dice.below(6))
        letters = round(2.2 * side / font.size * min(1.0, dice.uniform(0.3, 3)))
        pen.text((-dice.below(30), top), _words(letters, dice), 255, font)
        top += round(font.size * dice.uniform(1.1, 1.8))
    turned = page.rotate(dice.uniform(-6, 6), Image.Resampling.BILINEAR).crop(
        (0, 0, 2 * shape[1], 2 * shape[0])
    )
    ink = F.avg_pool2d(
        torch.frombuffer(bytearray(turned.tobytes()), dtype=torch.uint8).view(1, -1, 2 * shape[1]) / 255, 2
    )
    tint = dice.log_uniform(0.02, 0.4)
    colours = [
        dice.uniform(0.55, 1) * (1 - tint * dice.rand(3, 1, 1)),
        dice.uniform(0, 0.25) + tint * dice.rand(3, 1, 1),
    ]
    paper, pigment = colours[::-1] if dice.chance(0.2) else colours
    lighting = F.interpolate(1 - 0.15 * dice.rand(1, 1, 2, 2), shape, mode="bilinear", align_corners=True)[0]
    return torch.lerp(paper, pigment, ink) * lighting


def with_lights(scene: Tensor, dice: Dice) -> Tensor:
    """`scene` (3, H, W) with lamps of up to 300 times white, most of them a few pixels wide."""
    height, width = scene.shape[1:]
    light, rows, columns = to_light(scene, _GAMMA), torch.arange(height)[:, None], torch.arange(width)
    for _ in range(1 + dice.below(min(60, 2 + height * width // 4000))):
        down, across = rows - dice.uniform(0, height), columns - dice.uniform(0, width)
        radius = dice.log_uniform(0.6, 2.5) if dice.chance(0.8) else dice.uniform(2.5, 9)
        distance = torch.hypot(down * dice.log_uniform(0.7, 1.4), across)
        glow = (radius + 0.5 - distance).clamp(0, 1) + 0.002 / (
            1 + (distance / (2 * radius)).square()
        ).square()
        light = light + dice.log_uniform(1.5, 300) * (1 - 0.7 * dice.rand(3, 1, 1).square()) * glow
    return from_light(light, _GAMMA)


def wrapped_around(scene: Tensor, overlap: int) -> Tensor:
    """`scene`, smaller by `overlap` each way, with opposite edges faded into each other."""
    for _ in range(2):
        joint = torch.lerp(scene[..., -overlap:], scene[..., :overlap], raised_cosine(overlap, scene))
        scene = torch.cat([joint, scene[..., overlap:-overlap]], -1).mT
    return scene.contiguous()


def _words(length: int, dice: Dice) -> str:
    alphabet = (string.ascii_uppercase + string.digits if dice.chance(0.2) else _LETTERS) + " " * 9
    return "".join(alphabet[index] for index in (dice.rand(length) * len(alphabet)).long().tolist())


@cache
def _font(name: str, size: int) -> ImageFont.FreeTypeFont:
    package = find_spec("matplotlib")
    assert package is not None and package.origin is not None
    return ImageFont.truetype(
        Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / f"{name}.ttf", size
    )
