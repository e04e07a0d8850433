"""Finding an image's salient edges."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from .convolution import convolve
from .fourier import Shape
from .kernels import offsets
from .patches import patch_pixels


def edge_strength(image: Tensor, sigma: float, directions: int) -> Tensor:
    """The largest response of the derivatives of a Gaussian in evenly spread `directions`.

    They are steerable: each is a mix of the two along the axes. A ramp of slope 1 responds with 1.
    """
    radius = math.ceil(3 * sigma)
    place = offsets(2 * radius + 1, image)[None]
    bell = torch.exp(-place.square() / (2 * sigma**2))
    bell, slope = bell / bell.sum(), -place * bell / (place.square() * bell).sum()
    padded = F.pad(image, (radius,) * 4, mode="replicate")
    down = convolve(convolve(padded, bell, "valid"), slope.T, "valid")
    across = convolve(convolve(padded, slope, "valid"), bell.T, "valid")
    angles = torch.arange(directions, device=image.device, dtype=image.dtype) * (math.pi / directions)
    steered = torch.stack([angles.cos(), angles.sin()], 1) @ torch.stack([across, down], 2).flatten(3)
    return steered.abs_().amax(2).view_as(image)


def crests(strength: Tensor, image: Tensor) -> Tensor:
    """Non-maximum suppression: 1 where `strength` peaks along the axis on which `image` is steeper."""
    smooth = F.avg_pool2d(F.pad(image, (2,) * 4, mode="replicate"), 3, 1)
    down, across = (
        smooth[..., 2:, 1:-1] - smooth[..., :-2, 1:-1],
        smooth[..., 1:-1, 2:] - smooth[..., 1:-1, :-2],
    )
    in_column, in_row = (
        F.max_pool2d(strength, side, 1, (side[0] // 2, side[1] // 2)) for side in ((3, 1), (1, 3))
    )
    return (strength >= torch.where(down.abs() > across.abs(), in_column, in_row)).to(strength.dtype)


def strongest(strength: Tensor, share: float) -> Tensor:
    """(B, n): the flat indices, in rising order, of the top `share` of a (B, 1, H, W) map."""
    count = max(1, round(share * strength[0].numel()))
    return strength.flatten(1).topk(count, sorted=False).indices.sort().values


def patches_around(centres: Tensor, size: int, shape: Shape) -> Tensor:
    """`patch_pixels` for patches centred on the flat indices `centres`, or as near as the borders allow."""
    top = (centres // shape[1] - size // 2).clamp(0, shape[0] - size)
    left = (centres % shape[1] - size // 2).clamp(0, shape[1] - size)
    return patch_pixels(top * shape[1] + left, size, shape[1])


def orientation_threshold(down: Tensor, across: Tensor, count: int) -> Tensor:
    """(B, 1, 1, 1): the largest gradient length that `count` pixels reach in each of four orientations.

    Angles are rounded to 45°, and opposite ones count together (Cho and Lee 2009).
    """
    length = torch.hypot(down, across).flatten(1)
    sector = (torch.atan2(down, across).flatten(1) * (4 / math.pi)).round().long() % 4
    by_sector = length.new_zeros(len(length), 4, length.shape[1]).scatter_(
        1, sector[:, None], length[:, None]
    )
    return by_sector.topk(min(count, length.shape[1]), sorted=False).values.amin((1, 2)).view(-1, 1, 1, 1)
