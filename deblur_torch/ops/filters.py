"""Cheap local filters whose cost hardly grows with their radius."""

from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor
from torch.nn import functional as F

Combine = Callable[[Tensor, Tensor], Tensor]


def _slide(image: Tensor, size: int, dim: int, combine: Combine) -> Tensor:
    """Combine each run of `size` samples, from windows that double in length."""
    length, windows, parts = image.shape[dim] - size + 1, image, []
    for span in (1 << bit for bit in range(size.bit_length())):
        if span > 1:
            count = windows.shape[dim] - span // 2
            windows = combine(windows.narrow(dim, 0, count), windows.narrow(dim, span // 2, count))
        if size & span:
            parts.append(windows.narrow(dim, size % span, length))
    return reduce(combine, parts)


def _squares(image: Tensor, size: int, combine: Combine) -> Tensor:
    return _slide(_slide(image, size, -1, combine), size, -2, combine)


def _extend(image: Tensor, radius: int) -> Tensor:
    return F.pad(image, (radius,) * 4, mode="replicate")


def box_sum(image: Tensor, size: int) -> Tensor:
    """The sum over each square of side `size` that lies within the image."""
    return _squares(image, size, torch.add)


def box_mean(image: Tensor, radius: int) -> Tensor:
    """The mean over a square of side 2·radius + 1, with the borders repeated."""
    return box_sum(_extend(image, radius), 2 * radius + 1) / (2 * radius + 1) ** 2


class TentGrid:
    """Local means on every `stride`-th pixel, and the way back, each as two matrix products.

    The means weigh pixels by a tent that reaches `radius` pixels each way, cut off at the borders.
    """

    def __init__(self, like: Tensor, radius: int, stride: int) -> None:
        self._means, self._blends = [], []
        for length in like.shape[-2:]:
            pixels = torch.arange(length + stride - 1, device=like.device, dtype=like.dtype)
            distance = (pixels[::stride, None] - pixels[:length]).abs()
            tent = (radius + 1 - distance).clamp_min(0)
            self._means.append(tent / tent.sum(1, keepdim=True))
            self._blends.append((1 - distance / stride).clamp_min(0))

    def means(self, image: Tensor) -> Tensor:
        rows, columns = self._means
        return rows @ (image @ columns.mT)

    def spread(self, samples: Tensor) -> Tensor:
        """Bilinear interpolation from the grid to every pixel."""
        rows, columns = self._blends
        return rows.mT @ samples @ columns


def dilate(image: Tensor, radius: int) -> Tensor:
    """The maximum over a square of side 2·radius + 1."""
    return _squares(_extend(image, radius), 2 * radius + 1, torch.maximum)


def opening(image: Tensor, radius: int) -> Tensor:
    """Without the bright details that no square of side 2·radius + 1 fits into."""
    return dilate(-dilate(-image, radius), radius)


def lower_median(values: Tensor) -> Tensor:
    """Along the last dimension. On CUDA, `median(dim)` raises under deterministic algorithms."""
    return values.kthvalue((values.shape[-1] + 1) // 2, -1).values


def median_of_each(values: Tensor) -> Tensor:
    """Each item's lower median, shaped to broadcast."""
    return lower_median(values.flatten(1)).view(-1, *[1] * (values.ndim - 1))


def keep_above(values: Tensor, threshold: Tensor | float) -> Tensor:
    """1 where values > threshold and 0 elsewhere, as floats: boolean masks are five times slower on a CPU."""
    return values.detach().clone().gt_(threshold)
