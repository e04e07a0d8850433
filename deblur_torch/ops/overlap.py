"""Comparing kernels (B, h, w), which are only ever known up to a shift."""

from torch import Tensor
from torch.nn import functional as F

from .convolution import convolve
from .fourier import spatial_shape


def overlaps(kernel: Tensor, other: Tensor) -> Tensor:
    """The full cross-correlation. Its peak lies off the middle by as much as `kernel` lies off `other`."""
    height, width = spatial_shape(other)
    padded = F.pad(kernel, (width - 1, width - 1, height - 1, height - 1))
    return convolve(padded[:, None], other.flip(-2, -1), "valid")[:, 0]


def similarity(kernel: Tensor, other: Tensor) -> Tensor:
    """(B,): the largest normalised correlation over whole-pixel shifts; 1 for the same shape."""
    return overlaps(kernel, other).amax((-2, -1)) / (
        kernel.flatten(1).norm(dim=1) * other.flatten(1).norm(dim=1)
    )
