"""Printed matter: paragraphs, headings and tables of made-up words."""

import math
import string
import zlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor
from torch.nn import functional as F

from ..ops.fourier import Shape, spatial_shape
from .dice import Dice
from .patterns import printed, rectangle

# matplotlib, which the reports need anyway, ships these.
_FONTS = (
    *("DejaVuSans", "DejaVuSans-Bold", "DejaVuSans-Oblique", "DejaVuSansMono", "DejaVuSansMono-Bold"),
    *("DejaVuSerif", "DejaVuSerif-Bold", "DejaVuSerif-Italic"),
    *("STIXGeneral", "STIXGeneralBol", "STIXGeneralItalic", "STIXGeneralBolIta"),
    *("cmr10", "cmss10", "cmb10", "cmti10", "cmtt10"),
)
_LETTERS = "eeeetttaaaooiinnsshhrrddll" + string.ascii_lowercase
_LARGEST_TYPE, _SMALLEST_TYPE = 64, 4  # of the lines that are rendered; the sizes between halve
_WORDS_IN_LINE = 140


def text_page(shape: Shape, dice: Dice, type_size: float | None = None) -> Tensor:
    """Render a page of made-up words, a little askew under uneven light.

    Parameters
    ----------
    shape : (int, int)
        The page's height and width.
    dice : Dice
        The source of the draws.
    type_size : float, optional
        Of the body text in pixels, from 2 up. Otherwise it is drawn from 9 to 60.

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
    size, angle = type_size or dice.log_uniform(9, 60), _skew(dice)
    ink = lettering(shape, size, dice, angle, table=dice.chance(0.15))
    if dice.chance(0.35):  # a heading, or a box in another type
        other = lettering(shape, size * dice.log_uniform(0.7, 3), dice, angle)
        ink = torch.lerp(ink, other, rectangle(shape, dice))
    return printed(ink, dice)


def lettering(shape: Shape, size: float, dice: Dice, angle: float = 0.0, table: bool = False) -> Tensor:
    """(1, H, W): the ink of lines of type `size` pixels high in one font, turned by `angle` radians."""
    rendered = min(_LARGEST_TYPE, max(_SMALLEST_TYPE, 2 ** math.ceil(math.log2(1.5 * size))))
    zoom, stretch = rendered / size, dice.log_uniform(0.85, 1.15)
    cos, sin = math.cos(angle), math.sin(angle)
    # From the picture's half-sides to the sheet's pixels.
    turn = zoom / 2 * torch.tensor([[cos * stretch, -sin * stretch], [sin, cos]]) * torch.tensor(shape[::-1])
    width, height = (2 * turn.abs().sum(1) + 2).ceil().long().tolist()
    sheet = _sheet((height, width), rendered, table, dice)
    affine = F.pad(turn / torch.tensor([[width / 2], [height / 2]]), (0, 1))
    grid = F.affine_grid(affine[None], [1, 1, 2 * shape[0], 2 * shape[1]], align_corners=False)
    ink = F.avg_pool2d(F.grid_sample(sheet[None, None], grid, align_corners=False)[0], 2)
    return ink ** dice.log_uniform(0.7, 1.4)  # heavier or lighter strokes


def _skew(dice: Dice) -> float:
    if dice.chance(0.08):
        return dice.uniform(-math.pi, math.pi)
    return dice.uniform(-0.1, 0.1) * dice.chance(0.8)


def _sheet(shape: Shape, size: int, table: bool, dice: Dice) -> Tensor:
    """(H, W): ragged paragraphs, or the cells and rules of a `table`."""
    line = _line(dice.choice(_FONTS), size, dice.chance(0.5 if table else 0.12))
    (height, width), (line_height, length) = shape, spatial_shape(line)
    pitch = round(size * dice.uniform(1.05, 1.9))
    line = line.repeat(1, 2 + width // length)
    sheet = torch.zeros(height + 2 * pitch + line_height, width)
    margin = dice.below(width // 3 + 1) * dice.chance(0.3)
    tops = range(0, height + pitch, pitch)
    for top, (start, ending, cut) in zip(tops, dice.rand(len(tops), 3).tolist(), strict=True):
        count = round((width - margin) * (cut if ending < 0.15 else 1))
        words = line.narrow(1, int(start * length), count)
        sheet[top : top + line_height, margin : margin + count] += words
    if table:
        cell, rule = round(size * dice.uniform(3, 10)), max(1, round(size * dice.uniform(0.04, 0.12)))
        across, down = (torch.arange(width) + dice.below(cell)) % cell, torch.arange(len(sheet)) % pitch
        sheet = sheet * ((across > size / 2) & (across < dice.uniform(0.5, 0.95) * cell))
        sheet = sheet + (across < rule) * dice.chance(0.7) + (down < rule)[:, None] * dice.chance(0.8)
    return sheet.narrow(0, dice.below(pitch), height).clamp_max(1)


@cache
def _line(font_name: str, size: int, capitals: bool) -> Tensor:
    """(1.25 · size, length): one long line. Pages are cut from it, since rendering type is slow."""
    if size < _LARGEST_TYPE:
        return F.avg_pool2d(_line(font_name, 2 * size, capitals)[None], 2)[0]
    package = find_spec("matplotlib")
    assert package is not None and package.origin is not None
    font = ImageFont.truetype(Path(package.origin).parent / f"mpl-data/fonts/ttf/{font_name}.ttf", size)
    dice = Dice(zlib.crc32(font_name.encode()))
    text = " ".join(_word(capitals, dice) for _ in range(_WORDS_IN_LINE))
    picture = Image.new("L", (math.ceil(font.getlength(text)), size * 5 // 4))
    ImageDraw.Draw(picture).text((0, size * 0.95), text, 255, font, anchor="ls")
    return torch.frombuffer(bytearray(picture.tobytes()), dtype=torch.uint8).view(picture.height, -1) / 255


def _word(capitals: bool, dice: Dice) -> str:
    alphabet = string.digits if dice.chance(0.4 if capitals else 0.04) else _LETTERS
    word = "".join(dice.choice(alphabet) for _ in range(1 + dice.below(5) + dice.below(5)))
    word = word.upper() if capitals else word.capitalize() if dice.chance(0.12) else word
    return word + dice.choice(".,") * dice.chance(0.12)
