"""Projecting an image along many directions: a discrete Radon transform by integer shears."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ..config.checks import require_count
from .convolution import check_images
from .fourier import Shape, spatial_shape
from .groups import chunk_length
from .operator import Operator


def project(for_x: Tensor, for_y: Tensor, slopes: Tensor, length: int) -> Tensor:
    """`Projection`, with one image for the directions nearer the x axis and another for the rest."""
    return torch.cat([_shear_sum(for_x, slopes, length), _shear_sum(for_y.mT, -slopes, length)], -2)


class Projection(Operator):
    """Sum images along parallel lines: a Radon transform by shears of whole pixels.

    From (B, C, H, W) and n slopes t from −1 to 1, to (B, C, 2n, length). In the first n rows, pixel (y, x)
    goes to bin x + round(t y), and in the others to y − round(t x). Pixels and bins count from the middle
    ones. Up to that rounding, a row's spectrum is the image's along ω (1, t) or ω (−t, 1): the Fourier slice
    theorem.

    Parameters
    ----------
    length : int, optional
        The number of bins. By default they hold every pixel; fewer keep the middle.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.ops import Projection
    >>> Projection(5)(torch.ones(1, 1, 3, 3), torch.tensor([0.0, 1.0]))[0, 0, :2]
    tensor([[0., 3., 3., 3., 0.],
            [1., 2., 3., 2., 1.]])
    """

    def __init__(self, length: int | None = None) -> None:
        super().__init__()
        if length is not None:
            require_count(length=length)
        self.length = length

    def forward(self, image: Tensor, slopes: Tensor, for_y: Tensor | None = None) -> Tensor:
        """`for_y`, if given, takes the place of `image` in the last n rows."""
        check_images(image)
        if slopes.ndim != 1 or not len(slopes):
            raise ValueError(f"expected one or more slopes of shape (n,), got {tuple(slopes.shape)}")
        length = self.length or sum(spatial_shape(image)) | 1
        return project(image, image if for_y is None else for_y, slopes, length)

    def adjoint(self, projections: Tensor, slopes: Tensor, shape: Shape) -> Tensor:
        """Back-projection. `shape` is the (H, W) of the forward input."""
        for_x, for_y = projections.chunk(2, -2)
        return _shear_spread(for_x, slopes, shape) + _shear_spread(for_y, -slopes, shape[::-1]).mT


def _shear_sum(image: Tensor, slopes: Tensor, length: int) -> Tensor:
    height, width = spatial_shape(image)
    return _shifted_sums(image, width // 2 - length // 2 - _shifts(slopes, height), length)


def _shear_spread(projections: Tensor, slopes: Tensor, shape: Shape) -> Tensor:
    starts = projections.shape[-1] // 2 - shape[1] // 2 + _shifts(slopes, shape[0]).T
    return _shifted_sums(projections, starts, shape[1])


def _shifts(slopes: Tensor, height: int) -> Tensor:
    rows = torch.arange(height, device=slopes.device) - height // 2
    return (slopes[:, None] * rows).round().long()


def _shifted_sums(rows: Tensor, starts: Tensor, length: int) -> Tensor:
    """out[..., i, u] = Σ_j rows[..., j, starts[i, j] + u]. A gather, since scatters vary by run on CUDA."""
    count, width = spatial_shape(rows)
    padded = F.pad(rows, (length, length))
    starts = starts.clamp(-length, width) + length
    bins = torch.arange(length, device=rows.device)
    sums = []
    for part in starts.split(chunk_length(rows, count * length)):
        index = (part.T[..., None] + bins).flatten(1).expand(*rows.shape[:-2], count, -1)
        sums.append(padded.gather(-1, index).sum(-2).unflatten(-1, (len(part), length)))
    return torch.cat(sums, -2)
