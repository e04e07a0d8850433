"""Cutting a large image into overlapping tiles that blend without a seam."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from types import EllipsisType

import torch
from torch import Tensor

from ..ops.borders import raised_cosine
from ..progress import Callback, Progress

Window = tuple[EllipsisType, slice, slice]


@dataclass(frozen=True)
class Span:
    """One tile's reach along one side. Its first and last `overlap` pixels are shared, unless 0."""

    start: int
    stop: int
    overlap: tuple[int, int]

    @property
    def pixels(self) -> slice:
        return slice(self.start, self.stop)

    def weights(self, like: Tensor) -> Tensor:
        """Zero next to a cut, where boundary errors are largest, and then a raised-cosine fade."""

        def rise(length: int) -> Tensor:
            dead = length * 3 // 8
            fade = raised_cosine(length - 2 * dead, like)
            return torch.cat([like.new_zeros(dead), fade, like.new_ones(dead)])

        middle = like.new_ones(self.stop - self.start - sum(self.overlap))
        return torch.cat([rise(self.overlap[0]), middle, rise(self.overlap[1]).flip(0)])


def spans(length: int, tile_size: int, overlap: int) -> list[Span]:
    """Equal spans of at most `tile_size`, or of three overlaps if that is more."""
    count = max(1, math.ceil((length - overlap) / (max(tile_size, 3 * overlap + 2) - overlap)))
    starts = [round(index * (length - overlap) / count) for index in range(count + 1)]
    return [
        Span(starts[i], starts[i + 1] + overlap, (overlap if i else 0, overlap if i < count - 1 else 0))
        for i in range(count)
    ]


def in_tiles(
    restore: Callable[[Window], Tensor],
    image: Tensor,
    tile_size: int,
    overlap: tuple[int, int],
    callback: Callback | None = None,
) -> Tensor:
    """`restore(window)` for overlapping tiles `image[window]`, cross-faded into one picture like `image`."""
    tiles = list(product(*(spans(image.shape[dim], tile_size, overlap[dim]) for dim in (-2, -1))))
    sharp = None
    for done, (rows, columns) in enumerate(tiles, 1):
        window = (..., rows.pixels, columns.pixels)
        restored = restore(window)
        if sharp is None:  # made from the result, which `vmap` batches where the image is not
            sharp = restored.new_zeros(image.shape, dtype=image.dtype)
        sharp[window].addcmul_(restored, rows.weights(image)[:, None] * columns.weights(image))
        if callback is not None:
            callback(Progress("image", done / len(tiles)))
    assert sharp is not None
    return sharp
