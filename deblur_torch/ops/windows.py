"""Choosing and cropping the window of a photo that has the most corners."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from .clipping import CLIPPED
from .derivatives import inner_gradient
from .filters import box_mean, keep_above
from .fourier import Shape, spatial_shape

CELL = 16


def crop(image: Tensor, corner: Tensor, shape: Shape) -> Tensor:
    """Each image's own window of `shape`, with its top left pixel at the integers `corner` (B, 2)."""
    if shape == spatial_shape(image):
        return image
    batch, channels, _, width = image.shape
    rows = corner[:, :1].long() + torch.arange(shape[0], device=image.device)
    columns = corner[:, 1:].long() + torch.arange(shape[1], device=image.device)
    rows, columns = rows.clamp_max(image.shape[-2] - 1), columns.clamp_max(width - 1)
    strip = image.gather(2, rows[:, None, :, None].expand(batch, channels, -1, width))
    return strip.gather(3, columns[:, None, None, :].expand(batch, channels, shape[0], -1))


def cornerness(grey: Tensor) -> Tensor:
    """For each cell of 16×16 pixels, the gradient's strength in its weaker direction; 0 near clipping."""
    small = F.avg_pool2d(grey, 2, ceil_mode=True)
    down, across = inner_gradient(box_mean(small, 1)).split(1, 1)
    tensor = torch.cat([down * down, across * across, down * across, keep_above(small, CLIPPED)], 1)
    yy, xx, xy, clipped = box_mean(F.avg_pool2d(tensor, CELL // 2, ceil_mode=True), 1).split(1, 1)
    weaker = (yy + xx) / 2 - ((yy - xx).square() / 4 + xy.square()).sqrt()
    return weaker.clamp_min(0).sqrt() * (1 - 0.9 * keep_above(clipped, 0.0))


def best_corner(score: Tensor, image_shape: Shape, shape: Shape) -> Tensor:
    """(B, 2): where the window of `shape` with the highest total `cornerness` starts."""
    cells = [min(math.ceil(side / CELL), count) for side, count in zip(shape, score.shape[-2:], strict=True)]
    totals = F.avg_pool2d(F.avg_pool2d(score, (cells[0], 1), 1), (1, cells[1]), 1)
    best = totals.flatten(1).argmax(1)
    row, column = best // totals.shape[-1] * CELL, best % totals.shape[-1] * CELL
    corner = [row.clamp_max(image_shape[0] - shape[0]), column.clamp_max(image_shape[1] - shape[1])]
    return torch.stack(corner, 1).to(score.dtype)


def window_shape(shape: Shape, side: int) -> Shape:
    """The squarest window within `shape` that has about side² pixels."""
    short = min(*shape, side)
    long = min(max(shape), side * side // short, 4 * side)
    return (short, long) if shape[0] <= shape[1] else (long, short)


def best_window(grey: Tensor, side: int) -> Tensor:
    """The most corner-rich window of about side² pixels."""
    shape = window_shape(spatial_shape(grey), side)
    if shape == spatial_shape(grey):
        return grey
    return crop(grey, best_corner(cornerness(grey), spatial_shape(grey), shape), shape)
