"""Where a turning camera moves each point of its picture."""

import torch
from torch import Tensor

from .fourier import Shape


def cell_centres(shape: Shape, grid: Shape, like: Tensor) -> Tensor:
    """(rows, columns, 2): the middles of a grid's cells, as (row, column) from the picture's middle."""
    rows, columns = (
        (torch.arange(count, device=like.device, dtype=like.dtype) + 0.5) * (side / count) - side / 2
        for side, count in zip(shape, grid, strict=True)
    )
    return torch.stack(torch.meshgrid(rows, columns, indexing="ij"), -1)


def displacements(rotations: Tensor, points: Tensor, focal_length: float) -> Tensor:
    """(..., n, 2): how far the homography K R K⁻¹ moves `points` (..., 2), for `rotations` (n, 3).

    Points are (row, column) from the optical axis, and like `focal_length` in pixels. A rotation is
    a vector in radians: about x (to the right), y (down) and the lens axis.
    """
    rays = torch.cat([points.flip(-1), torch.full_like(points[..., :1], focal_length)], -1)[..., None, :]
    rays, axes = torch.broadcast_tensors(rays, rotations)
    turns = rotations.norm(dim=-1, keepdim=True) / torch.pi
    # Rodrigues' formula, written with sinc so that no rotation is no special case.
    across = torch.linalg.cross(axes, rays)
    turned = rays + turns.sinc() * across + (turns / 2).sinc().square() / 2 * torch.linalg.cross(axes, across)
    return (focal_length * turned[..., :2] / turned[..., 2:]).flip(-1) - points[..., None, :]
