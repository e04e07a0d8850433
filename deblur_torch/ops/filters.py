"""Cheap local filters whose cost hardly grows with their radius."""

import torch
from torch import Tensor
from torch.nn import functional as F


def _slide(image: Tensor, radius: int, dim: int, largest: bool) -> Tensor:
    """The sum or maximum over 2·radius + 1 samples, from windows that double in length."""
    length, size = image.shape[dim], 2 * radius + 1
    margins = (radius, radius, 0, 0) if dim == -1 else (0, 0, radius, radius)
    windows, span = F.pad(image, margins, mode="replicate"), 1
    combine = torch.maximum if largest else torch.add
    total, covered = windows.narrow(dim, 0, length), 1
    while 2 * span <= size:
        count = windows.shape[dim] - span
        windows, span = combine(windows.narrow(dim, 0, count), windows.narrow(dim, span, count)), 2 * span
        if size & span:
            total, covered = combine(total, windows.narrow(dim, covered, length)), covered + span
    return total


def box_mean(image: Tensor, radius: int) -> Tensor:
    """The mean over a square of side 2·radius + 1, with the borders repeated."""
    return _slide(_slide(image, radius, -1, False), radius, -2, False) / (2 * radius + 1) ** 2


def dilate(image: Tensor, radius: int) -> Tensor:
    """The maximum over a square of side 2·radius + 1."""
    return _slide(_slide(image, radius, -1, True), radius, -2, True)


def keep_above(values: Tensor, threshold: Tensor | float) -> Tensor:
    """1 where values > threshold and 0 elsewhere, as floats: boolean masks are five times slower on a CPU."""
    return values.detach().clone().gt_(threshold)
