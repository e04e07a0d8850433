"""Patterns that an estimator can take for the blur: repeats look like echoes, and strokes like trails."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.fourier import Shape, spatial_shape
from .dice import Dice


def code(shape: Shape, cell: float, dice: Dice) -> Tensor:
    """(1, H, W): the ink of a square code or a bar code, whose cells are `cell` pixels wide."""
    down, across = ((place / cell).floor().long() % 128 for place in plane_coordinates(shape, dice))
    cells = (dice.rand(128, 128) < 0.5).float()
    return F.avg_pool2d(cells[down * dice.chance(0.7), across][None], 2)


def stripes(shape: Shape, period: float, dice: Dice) -> Tensor:
    """(1, H, W): the ink of a fence, or of a grid such as tiles and windows make."""
    down, across = plane_coordinates(shape, dice)
    ink = (down / period % 1 < dice.uniform(0.1, 0.6)).float()
    if dice.chance(0.5):
        spacing = period * dice.log_uniform(0.6, 2.5)
        shift = (down / period).floor() / 2 * dice.chance(0.3)  # bricks
        ink = torch.maximum(ink, ((across / spacing + shift) % 1 < dice.uniform(0.1, 0.5)).float())
    return F.avg_pool2d(ink[None], 2)


def strokes(shape: Shape, width: float, heading: float, dice: Dice) -> Tensor:
    """(1, H, W): the ink of curved brush strokes about `width` pixels wide, some of them side by side.

    They tend to run across the `heading`, in radians.
    """
    cells = 2 + round(max(shape) / (width * dice.log_uniform(4, 12)))
    rows, columns = (torch.arange(side) * (cells / max(shape)) for side in shape)
    ramp = dice.uniform(0.5, 5) * (rows[:, None] * math.sin(heading) + columns * math.cos(heading))
    distance = contour_distance((0.8 * clouds(shape, cells, dice) + ramp + dice.uniform(0, math.pi)).sin())
    if dice.chance(0.4):
        distance = (distance - width * dice.uniform(0.8, 2)).abs()
    pressure = (0.6 * clouds(shape, cells + 1, dice) + dice.uniform(-0.1, 0.6)).clamp(0, 1).sqrt()
    ragged = pressure * (0.5 + dice.uniform(0, 0.15) * clouds(shape, 4 * cells, dice)) * width
    return ((ragged - distance) / dice.uniform(0.8, 1 + 0.3 * width) + 0.5 * pressure).clamp(0, 1)


def clouds(shape: Shape, cells: int, dice: Dice) -> Tensor:
    """(1, H, W): smooth noise with about `cells` features along a side."""
    return F.interpolate(dice.randn(1, 1, cells, cells), shape, mode="bicubic")[0]


def contour_distance(field: Tensor) -> Tensor:
    """About how many pixels away the nearest zero of a smooth `field` (1, H, W) is."""
    return field.abs() / torch.hypot(*torch.gradient(field[0])).clamp_min(1e-6)


def printed(ink: Tensor, dice: Dice) -> Tensor:
    """(3, H, W): `ink` (1, H, W) on tinted paper under uneven light; sometimes light on dark."""
    tint = dice.log_uniform(0.02, 0.4)
    colours = [
        dice.uniform(0.55, 1) * (1 - tint * dice.rand(3, 1, 1)),
        dice.uniform(0, 0.25) + tint * dice.rand(3, 1, 1),
    ]
    paper, pigment = colours[::-1] if dice.chance(0.2) else colours
    corners = 1 - 0.15 * dice.rand(1, 1, 2, 2)
    lighting = F.interpolate(corners, spatial_shape(ink), mode="bilinear", align_corners=True)[0]
    return torch.lerp(paper, pigment, ink) * lighting


def rectangle(shape: Shape, dice: Dice) -> Tensor:
    """(1, H, W): 1 on a rectangle that takes a fifth or more of each side."""
    rows, columns = (
        (dice.uniform(0.1, 0.5) * side - (torch.arange(side) - dice.uniform(0.2, 0.8) * side).abs()).clamp(
            0, 1
        )
        for side in shape
    )
    return (rows[:, None] * columns)[None]


def plane_coordinates(shape: Shape, dice: Dice) -> tuple[Tensor, Tensor]:
    """(2H, 2W) each: where every half pixel lies on a plane that is turned and tilted."""
    rows, columns = ((torch.arange(2 * side) - side) / 2 for side in shape)
    angle = dice.choice([0, math.pi / 2]) + dice.choice([0.0, 0.1, 0.8]) * dice.uniform(-1, 1)
    down = math.cos(angle) * rows[:, None] + math.sin(angle) * columns
    across = math.cos(angle) * columns - math.sin(angle) * rows[:, None]
    depth = 1 + dice.uniform(-0.4, 0.4) * dice.chance(0.6) * across / max(shape)
    return down / depth + dice.uniform(0, 99), across / depth + dice.uniform(0, 99)
