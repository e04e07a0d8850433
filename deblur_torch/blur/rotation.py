"""A camera that turns during the exposure (Whyte, Sivic, Zisserman and Ponce 2010)."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..ops.fourier import Shape
from ..ops.poses import Splat, displacements
from ..settings import require_above
from .base import Blur


@dataclass(frozen=True, eq=False)
class Rotation(Blur):
    """A weighted sum of the homographies K R K⁻¹, applied through local kernels (Hirsch et al. 2011).

    It is differentiable in the weights and in the rotations.

    Attributes
    ----------
    weights : (B, n) tensor
        The share of the exposure that was spent in each pose.
    rotations : (n, 3) tensor
        Rotation vectors in radians, about x (to the right), y (down) and the lens axis.
    focal_length : float
        In pixels of a frame of `shape`, whose middle lies on the lens axis.
    shape : (height, width)
    """

    weights: Tensor
    rotations: Tensor
    focal_length: float
    shape: Shape

    def __post_init__(self) -> None:
        require_above(0, focal_length=self.focal_length)
        if self.weights.ndim != 2 or self.rotations.shape != (self.weights.shape[1], 3):
            shapes = f"{tuple(self.weights.shape)} and {tuple(self.rotations.shape)}"
            raise ValueError(f"expected weights (B, n) and rotations (n, 3), got {shapes}")

    def local_kernels(self, places: Tensor) -> Tensor:
        points = torch.stack([places[..., 0] * self.shape[0], places[..., 1] * self.shape[1]], -1)
        moves = displacements(self.rotations, points.flatten(0, 1), self.focal_length)
        size = 2 * math.ceil(float(moves.detach().abs().max()) + 1e-3) + 1
        if size > 2 * max(self.shape):
            raise ValueError(f"these rotations move the picture by {size // 2} px, which is out of its frame")
        return Splat(moves, size)(self.weights).unflatten(1, places.shape[:2])
