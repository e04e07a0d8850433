"""Separable resampling with a windowed sinc."""

import math

import torch
from torch import Tensor

from .convolution import check_images
from .fourier import Shape, spatial_shape
from .operator import Operator


def sinc_matrix(length: int, positions: Tensor, step: float, lobes: int) -> Tensor:
    """(..., n, length): rows that sample a signal at `positions` (..., n), which lie `step` apart.

    The signal is mirrored at its ends, and low-passed to the new rate when `step` is above 1.
    """
    stretch = max(step, 1.0)
    reach = math.ceil(lobes * stretch)
    taps = positions.floor()[..., None] + torch.arange(1 - reach, reach + 1, device=positions.device)
    distance = (taps - positions[..., None]) / stretch
    weights = torch.sinc(distance) * torch.sinc((distance / lobes).clamp(-1, 1))
    folded = taps.long() % (2 * length)
    mirrored = torch.minimum(folded, 2 * length - 1 - folded)
    matrix = positions.new_zeros(*positions.shape, length)
    return matrix.scatter_add_(-1, mirrored, weights / weights.sum(-1, keepdim=True))


def _matrix(length: int, count: int, start: Tensor, step: float, lobes: int) -> Tensor:
    centres = (torch.arange(count, device=start.device, dtype=start.dtype) + 0.5) * step - 0.5
    return sinc_matrix(length, start[:, None, None] + centres, step, lobes)


def sample(image: Tensor, shape: Shape, corner: Tensor, step: float, lobes: int = 4) -> Tensor:
    """A `shape` window of pixels `step` wide, whose top left corner is at `corner` (B, 2)."""
    rows = _matrix(image.shape[-2], shape[0], corner[:, 0], step, lobes)
    columns = _matrix(image.shape[-1], shape[1], corner[:, 1], step, lobes)
    return rows @ image @ columns.mT


def _matrices(source: Shape, target: Shape, like: Tensor, lobes: int) -> list[Tensor]:
    start = like.new_zeros(1)
    return [_matrix(old, new, start, old / new, lobes)[0, 0] for old, new in zip(source, target, strict=True)]


def resize(image: Tensor, shape: Shape, lobes: int = 4) -> Tensor:
    """Resample to `shape`, so that the outer edges of the two pixel grids coincide."""
    if spatial_shape(image) == shape:
        return image
    rows, columns = _matrices(spatial_shape(image), shape, image, lobes)
    return rows @ image @ columns.mT


def scaled_shape(shape: Shape, factor: float) -> Shape:
    return max(1, round(shape[0] * factor)), max(1, round(shape[1] * factor))


class SincResample(Operator):
    """Scale images (B, C, H, W) with a Lanczos-windowed sinc. Borders are mirrored, and nothing shifts.

    Parameters
    ----------
    factor : float
        The new size over the old. Below 1 the image is low-passed to the new rate.
    lobes : int
        More cut off more sharply, and ring more.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.ops import SincResample
    >>> SincResample(0.75)(torch.ones(1, 1, 8, 12)).shape
    torch.Size([1, 1, 6, 9])
    """

    capturable = True

    def __init__(self, factor: float, lobes: int = 4) -> None:
        super().__init__()
        if not factor > 0:
            raise ValueError(f"the factor must be positive, got {factor}")
        self.factor, self.lobes = factor, lobes

    def forward(self, image: Tensor, shape: Shape | None = None) -> Tensor:
        """`shape` overrides the rounding of the result's (H, W)."""
        check_images(image)
        return resize(image, shape or scaled_shape(spatial_shape(image), self.factor), self.lobes)

    def adjoint(self, resampled: Tensor, shape: Shape) -> Tensor:
        """`shape` is the (H, W) of the forward input, which rounding hides."""
        rows, columns = _matrices(shape, spatial_shape(resampled), resampled, self.lobes)
        return rows.mT @ resampled @ columns
