"""Comparing kernels (B, h, w), which are only ever known up to a shift."""

import torch
from torch import Tensor
from torch.nn import functional as F

from .convolution import convolve
from .fourier import spatial_shape
from .kernels import offsets


def overlaps(kernel: Tensor, other: Tensor) -> Tensor:
    """The full cross-correlation. Its peak lies off the middle by as much as `kernel` lies off `other`."""
    height, width = spatial_shape(other)
    padded = F.pad(kernel, (width - 1, width - 1, height - 1, height - 1))
    return convolve(padded[:, None], other.flip(-2, -1), "valid")[:, 0]


def similarity(kernel: Tensor, other: Tensor) -> Tensor:
    """(B,): the largest normalised correlation over whole-pixel shifts; 1 for the same shape."""
    return overlaps(kernel, other).amax((-2, -1)) / (
        kernel.flatten(1).norm(dim=1) * other.flatten(1).norm(dim=1)
    )


def displacement(kernel: Tensor, moved: Tensor) -> Tensor:
    """(B, 2): how far `moved` lies from `kernel`, to an eighth of a pixel. Sides must be odd."""
    table = overlaps(moved, kernel)
    best = table.flatten(1).argmax(1)
    fractions = offsets(17, table) / 8
    places = [
        (index - side // 2)[:, None] + fractions
        for index, side in zip(
            (best // table.shape[-1], best % table.shape[-1]), spatial_shape(table), strict=True
        )
    ]
    rows, columns = (
        torch.sinc(place[..., None] - offsets(side, table))
        for place, side in zip(places, spatial_shape(table), strict=True)
    )
    fine = (rows @ table @ columns.mT).flatten(1).argmax(1, keepdim=True)
    return torch.cat(
        [places[0].gather(1, fine // len(fractions)), places[1].gather(1, fine % len(fractions))], 1
    )
