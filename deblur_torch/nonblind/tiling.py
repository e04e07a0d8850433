"""Cutting a large image into overlapping tiles that blend without a seam."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..ops.borders import raised_cosine
from ..ops.cells import blend_weights

_CELL_OVERLAP = 0.5  # of a cell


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
        """Nothing next to a cut, where a solver guesses most; then a cross-fade."""

        def rise(length: int) -> Tensor:
            dead = length * 3 // 8
            return torch.cat(
                [like.new_zeros(dead), raised_cosine(length - 2 * dead, like), like.new_ones(dead)]
            )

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


@dataclass(frozen=True)
class CellSpan(Span):
    """The reach of the `index`-th of `count` cells along a side of `length`."""

    index: int
    count: int
    length: int

    def weights(self, like: Tensor) -> Tensor:
        pixels = torch.arange(self.start, self.stop, device=like.device, dtype=like.dtype)
        return blend_weights(pixels, self.length, self.count, _CELL_OVERLAP)[self.index]


def cell_spans(length: int, count: int, taps: int) -> list[Span]:
    """Each cell, with the pixels that it shares with its neighbours and a kernel's width around those."""
    cell = length / count
    reach = math.ceil(_CELL_OVERLAP / 2 * cell) + taps + 1
    return [
        CellSpan(
            max(0, int(i * cell) - reach), min(length, int((i + 1) * cell) + reach), (0, 0), i, count, length
        )
        for i in range(count)
    ]
