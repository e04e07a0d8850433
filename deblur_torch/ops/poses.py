"""Where a turning camera moves each point of its picture."""

import torch
from torch import Tensor

from .fourier import Shape


def cell_centres(shape: tuple[float, float], grid: Shape, like: Tensor) -> Tensor:
    """(rows, columns, 2): the middles of a grid's cells, as (row, column) from the picture's middle."""
    rows, columns = (
        (torch.arange(count, device=like.device, dtype=like.dtype) + 0.5) * (side / count) - side / 2
        for side, count in zip(shape, grid, strict=True)
    )
    return torch.stack(torch.meshgrid(rows, columns, indexing="ij"), -1)


def displacements(rotations: Tensor, points: Tensor, focal_length: Tensor | float) -> Tensor:
    """(..., n, 2): how far the homography K R K⁻¹ moves `points` (..., 2), for `rotations` (n, 3).

    Points are (row, column) from the optical axis, and like `focal_length` in pixels. A rotation is
    a vector in radians: about x (to the right), y (down) and the lens axis.
    """
    rays = torch.cat([points.flip(-1), focal_length * torch.ones_like(points[..., :1])], -1)[..., None, :]
    rays, axes = torch.broadcast_tensors(rays, rotations)
    turns = rotations.norm(dim=-1, keepdim=True) / torch.pi
    # Rodrigues' formula, written with sinc so that no rotation is no special case.
    across = torch.linalg.cross(axes, rays)
    turned = rays + turns.sinc() * across + (turns / 2).sinc().square() / 2 * torch.linalg.cross(axes, across)
    return (focal_length * turned[..., :2] / turned[..., 2:]).flip(-1) - points[..., None, :]


class Splat:
    """The linear map from weights on n poses to a kernel at each of g places, given `moves` (g, n, 2).

    A pose's weight goes to the four taps around its move. What falls outside a frame of `size` is lost.
    """

    def __init__(self, moves: Tensor, size: int) -> None:
        position = moves + size // 2
        corner = position.detach().floor()
        taps = corner[..., None] + torch.arange(2, device=moves.device)
        shares = (1 - (taps - position[..., None]).abs()) * ((taps >= 0) & (taps < size))
        rows, columns = taps.clamp(0, size - 1).long().unbind(-2)
        self.size = size
        self.index = (rows[..., None] * size + columns[..., None, :]).flatten(2).mT.flatten(1)
        self.shares = (shares[..., 0, :, None] * shares[..., 1, None, :]).flatten(2).mT.contiguous()

    def __call__(self, weights: Tensor) -> Tensor:
        """(B, n) to (B, g, size, size)."""
        parts = (self.shares * weights[:, None, None]).flatten(2)
        kernels = parts.new_zeros(*parts.shape[:2], self.size**2)
        return kernels.scatter_add_(2, self.index.expand_as(parts), parts).unflatten(2, (self.size,) * 2)

    def adjoint(self, kernels: Tensor) -> Tensor:
        taps = kernels.flatten(2).gather(2, self.index.expand(len(kernels), -1, -1))
        return (taps.unflatten(2, (4, -1)) * self.shares).sum((1, 2))
