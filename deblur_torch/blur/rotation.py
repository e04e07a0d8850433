"""A camera that turns during the exposure (Whyte, Sivic, Zisserman and Ponce 2010)."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..config.checks import require_above
from ..ops.blur import GridBlur
from ..ops.borders import Canvas
from ..ops.fourier import Shape
from ..ops.poses import Splat, displacements
from .base import Blur


@dataclass(frozen=True, eq=False)
class Rotation(Blur):
    r"""A camera that turns: :math:`y = \sum_i w_i\, x \circ (K R_i K^{-1})`, for the camera matrix K.

    It is applied through local kernels, and is differentiable in the weights and in the rotations.

    Attributes
    ----------
    weights : Tensor
        (B, n): the share of the exposure that was spent in each pose.
    rotations : Tensor
        (n, 3): rotation vectors in radians, about x (to the right), y (down) and the lens axis.
    focal_length : float
        In pixels.
    shape : (int, int)
        The height and width of the frame, whose middle lies on the lens axis.

    References
    ----------
    O. Whyte, J. Sivic, A. Zisserman and J. Ponce, CVPR 2010. M. Hirsch et al., ICCV 2011.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.blur import Rotation
    >>> roll = torch.linspace(-0.02, 0.02, 9)[:, None] * torch.tensor([0.0, 0.0, 1.0])
    >>> blur = Rotation(torch.full((1, 9), 1 / 9), roll, focal_length=500.0, shape=(300, 400))
    >>> peaks = blur.on_grid((3, 3))[0].amax((2, 3))
    >>> bool(peaks[1, 1] > 0.99 > 0.5 > peaks[0, 0])  # sharp in the middle, and blurred in a corner
    True
    """

    weights: Tensor
    rotations: Tensor
    focal_length: float
    shape: Shape

    per_pixel = False

    def __post_init__(self) -> None:
        require_above(0, focal_length=self.focal_length)
        if self.weights.ndim != 2 or self.rotations.shape != (self.weights.shape[1], 3):
            shapes = f"{tuple(self.weights.shape)} and {tuple(self.rotations.shape)}"
            raise ValueError(f"expected weights (B, n) and rotations (n, 3), got {shapes}")

    def on(self, canvas: Canvas, origin: Shape = (0, 0), extent: Shape | None = None) -> GridBlur:
        return self._on_cells(canvas, origin, extent)

    def local_kernels(self, places: Tensor) -> Tensor:
        points = torch.stack([places[..., 0] * self.shape[0], places[..., 1] * self.shape[1]], -1)
        moves = displacements(self.rotations, points.flatten(0, 1), self.focal_length)
        size = 2 * math.ceil(float(moves.detach().abs().max()) + 1e-3) + 1
        if size > 2 * max(self.shape):
            raise ValueError(f"these rotations move the picture by {size // 2} px, which is out of its frame")
        return Splat(moves, size)(self.weights).unflatten(1, places.shape[:2])
