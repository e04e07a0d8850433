"""Unknown pixels: filling them smoothly, and measuring on the known ones."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional as F

from .fourier import spatial_shape

_MIN_KNOWN = 0.9  # of a block
_BLOCK = 16  # a multiple of JPEG's, so that its grid stays in place


def filled(image: Tensor, known: Tensor) -> Tensor:
    """`image` (B, C, H, W), blended into a smooth fill from its surroundings where `known` is under 1.

    This is push-pull interpolation (Gortler et al. 1996). Half-known pixels lend little to the fill.
    """
    weight = known.square().square().expand(len(image), -1, -1, -1)
    pyramid = [F.avg_pool2d(torch.cat([image * weight, weight], 1), 2, ceil_mode=True)]
    while max(spatial_shape(pyramid[-1])) > 1:
        pyramid.append(F.avg_pool2d(pyramid[-1], 2, ceil_mode=True))
    fill = None
    for level in reversed(pyramid):
        mean = level[:, :-1] / (level[:, -1:] + 1e-6)
        if fill is not None:
            mean = torch.lerp(_doubled(fill, level), mean, (2 * level[:, -1:]).clamp_max(1))
        fill = mean
    assert fill is not None
    return torch.lerp(_doubled(fill, image), image, known)


def known_window(image: Tensor, known: Tensor) -> Tensor:
    """The largest rectangle of one image (1, C, H, W) that is nearly all known. Reads back from the device.

    A fill has no noise, so noise is measured on this. An image with no such window is returned whole.
    """
    if min(spatial_shape(image)) < _BLOCK:
        return image
    is_known = (F.avg_pool2d(known, _BLOCK)[0, 0] > _MIN_KNOWN).tolist()
    heights, best = [0] * len(is_known[0]), (0, 0, 0, 0, 0)
    for bottom, row in enumerate(is_known, 1):
        heights = [(height + 1) * cell for height, cell in zip(heights, row, strict=True)]
        # The left edge and the height of each rectangle that is still open.
        rising: list[tuple[int, int]] = []
        for right, height in enumerate([*heights, 0]):
            left = right
            while rising and rising[-1][1] >= height:
                left, tall = rising.pop()
                best = max(best, (tall * (right - left), bottom - tall, bottom, left, right))
            rising.append((left, height))
    top, bottom, left, right = (_BLOCK * edge for edge in best[1:])
    return image[..., top:bottom, left:right] if best[0] >= 4 else image


def on_known_pixels(measure: Callable[[Tensor], Tensor], images: Tensor, known: Tensor | None) -> Tensor:
    """A statistic with the batch first, taken of each image's `known_window`."""
    if known is None:
        return measure(images)
    return torch.cat(
        [measure(known_window(*pair)) for pair in zip(images.split(1), known.split(1), strict=True)]
    )


def _doubled(small: Tensor, like: Tensor) -> Tensor:
    height, width = spatial_shape(like)
    return F.interpolate(small, scale_factor=2, mode="bilinear")[..., :height, :width]
