"""The full-size level of a large photo: one window for each block of the grid."""

from itertools import product

import torch
from torch import Tensor

from ...correspondence.flow import MatchField
from ...correspondence.mapping import centres, evaluate, spread
from ...ops.filters import box_mean
from ...ops.fourier import Shape, spatial_shape
from ...ops.windows import cornerness
from .blocks import BlockImage


def cut_windows(
    image: Tensor, blocks: BlockImage, field: MatchField, shape: Shape, nodes: Shape
) -> tuple[Tensor, MatchField]:
    """The best matched and most corner-rich window of `shape` in each block, and the field within each.

    `blocks` and `field` cover all of `image` at a smaller size. Reads back from the device.
    """
    whole, counts = spatial_shape(image), spatial_shape(field.verified)
    score = field.verified * spread(cornerness(blocks.grey), counts)
    score = box_mean(score, shape[0] * counts[0] // (2 * whole[0]))[0, 0]
    windows, fields = [], []
    for cell in product(*map(range, blocks.grid)):
        rows, columns = (
            range(i * count // parts, -(-(i + 1) * count // parts))
            for i, count, parts in zip(cell, counts, blocks.grid, strict=True)
        )
        own = score[rows.start : rows.stop, columns.start : columns.stop]
        row, column = divmod(int(own.argmax()), len(columns))
        best = rows[row], columns[column]
        top, left = (
            min(max(0, int((node + 0.5) * side / count) - length // 2), side - length)
            for node, side, count, length in zip(best, whole, counts, shape, strict=True)
        )
        windows.append(image[..., top : top + shape[0], left : left + shape[1]])
        places = [
            (2 * start + (centres(count, image) + 1) * length) / side - 1
            for start, count, length, side in zip((top, left), nodes, shape, whole, strict=True)
        ]
        mapping, *others = vars(field).values()
        # Only the mapping may run on beyond its outer nodes.
        within = [
            place.clamp(1 / count - 1, 1 - 1 / count) for place, count in zip(places, counts, strict=True)
        ]
        fields.append([evaluate(mapping, *places), *(evaluate(other, *within) for other in others)])
    return torch.cat(windows), MatchField(*(torch.cat(parts) for parts in zip(*fields, strict=True)))
