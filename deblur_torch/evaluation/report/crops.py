"""The figure of a paper: one case's input with a box, and the same crop of every result."""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from torch import Tensor
from torch.nn import functional as F

from ...io.images import as_pillow

_CROP_SIDE = 128
_MAX_COLUMNS = 6
_PANEL_INCHES, _GAP_INCHES, _LINE_INCHES = 1.5, 0.05, 0.135
_FONT_POINTS, _LINE_LETTERS = 8, 24
_MAX_OVERVIEW_SIDE = 640


class Box(NamedTuple):
    x: int
    y: int
    width: int
    height: int

    def cut(self, image: Tensor) -> Tensor:
        if self.x + self.width > image.shape[2] or self.y + self.height > image.shape[1]:
            raise ValueError(
                f"task.crop={list(self)} does not fit a {image.shape[2]}×{image.shape[1]} picture"
            )
        return image[:, self.y : self.y + self.height, self.x : self.x + self.width]


class Panel(NamedTuple):
    """`image` is a whole (C, H, W) picture, and `score` a line below the label."""

    label: str
    image: Tensor
    score: str = ""


def detailed_box(image: Tensor) -> Box:
    """The square with the greatest mean gradient, a twentieth of the shorter side off the edges."""
    shorter = min(image.shape[1:])
    side, margin = min(_CROP_SIDE, max(shorter // 2, 1)), shorter // 20
    grey = image.mean(0)[margin : image.shape[1] - margin, margin : image.shape[2] - margin]
    if min(grey.shape) <= side:
        return Box(0, 0, side, side)
    gradients, stride = grey.diff(dim=0)[:, 1:].abs() + grey.diff(dim=1)[1:].abs(), max(side // 4, 1)
    detail = F.avg_pool2d(gradients[None], side, stride)[0]
    row, column = divmod(int(detail.argmax()), detail.shape[1])
    return Box(margin + column * stride, margin + row * stride, side, side)


def crop_figure(title: str, panels: Sequence[Panel], box: Box) -> Figure:
    """The first panel is also shown whole. Crops are enlarged without interpolation."""
    captions = [_lines(title), *(_lines(panel.label) + _lines(panel.score) for panel in panels)]
    rows = math.ceil(len(captions) / _MAX_COLUMNS)
    columns = math.ceil(len(captions) / rows)
    panel_height = _PANEL_INCHES * min(box.height / box.width, 2)
    across = _PANEL_INCHES + _GAP_INCHES
    down = panel_height + _LINE_INCHES * max(map(len, captions)) + 2 * _GAP_INCHES
    width, height = columns * across + _GAP_INCHES, rows * down + _GAP_INCHES
    figure = Figure(figsize=(width, height))
    for index, caption in enumerate(captions):
        row, column = divmod(index, columns)
        left, bottom = _GAP_INCHES + column * across, height - _GAP_INCHES - row * down - panel_height
        axes = figure.add_axes((left / width, bottom / height, _PANEL_INCHES / width, panel_height / height))
        axes.set_axis_off()
        if index == 0:
            _overview(axes, panels[0].image, box)
        else:
            axes.imshow(as_pillow(box.cut(panels[index - 1].image)).convert("RGB"), interpolation="none")
        place = (left + _PANEL_INCHES / 2) / width, (bottom - _GAP_INCHES) / height
        figure.text(*place, "\n".join(caption), ha="center", va="top", size=_FONT_POINTS, parse_math=False)
    return figure


def _overview(axes: Axes, image: Tensor, box: Box) -> None:
    height, width = image.shape[1:]
    step = min(math.ceil(max(height, width) / _MAX_OVERVIEW_SIDE), height, width)
    axes.imshow(as_pillow(F.avg_pool2d(image, step)).convert("RGB"), extent=(0, width, height, 0))
    axes.add_patch(Rectangle((box.x, box.y), box.width, box.height, fill=False, color="red", linewidth=0.8))


def _lines(text: str) -> list[str]:
    return textwrap.wrap("".join(letter if letter.isprintable() else " " for letter in text), _LINE_LETTERS)
