"""Cutting an image into patches, and putting patches back."""

import torch
from torch import Tensor, nn

from .convolution import check_images
from .filters import box_sum
from .fourier import Shape, spatial_shape


def patch_pixels(corners: Tensor, size: int, width: int) -> Tensor:
    """(B, n, size²) flat pixel indices of the patches whose top left pixels have flat indices `corners`."""
    steps = torch.arange(size, device=corners.device)
    return corners[..., None] + (steps[:, None] * width + steps).flatten()


def gather_patches(image: Tensor, pixels: Tensor) -> Tensor:
    """The patches of a (B, 1, H, W) image at `patch_pixels`."""
    return image.flatten(1).gather(1, pixels.flatten(1).expand(len(image), -1)).unflatten(1, pixels.shape[1:])


def scatter_patches(patches: Tensor, pixels: Tensor, shape: Shape) -> Tensor:
    """The adjoint of `gather_patches`."""
    image = patches.new_zeros(len(patches), shape[0] * shape[1])
    image.scatter_add_(1, pixels.flatten(1).expand(len(patches), -1), patches.flatten(1))
    return image.view(-1, 1, *shape)


def select_rows(table: Tensor, indices: Tensor) -> Tensor:
    """table[b, indices[b]] for a table (B, n, D) and indices (B, ...): several times faster than gather."""
    flat = indices.flatten(1)
    if len(table) > 1:
        flat = flat.add(torch.arange(len(table), device=table.device)[:, None], alpha=table.shape[1])
    return table.flatten(0, 1).index_select(0, flat.flatten()).view(*indices.shape, table.shape[2])


class Patches(nn.Module):
    """Cut images (B, C, H, W) into patches (B, n, C·size²), row by row. The adjoint sums them back.

    Parameters
    ----------
    size, stride : int
        A patch's side, and the distance between neighbours, in pixels. No patch reaches outside the image.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.ops import Patches
    >>> Patches(5, stride=2)(torch.ones(1, 1, 9, 9)).shape
    torch.Size([1, 9, 25])
    """

    def __init__(self, size: int, stride: int = 1) -> None:
        super().__init__()
        if size < 1 or stride < 1:
            raise ValueError(f"the patch size and stride must be positive, got {size} and {stride}")
        self.size, self.stride = size, stride

    def forward(self, image: Tensor) -> Tensor:
        check_images(image)
        if min(spatial_shape(image)) < self.size:
            raise ValueError(f"the image is smaller than a {self.size}×{self.size} patch")
        windows = image.unfold(2, self.size, self.stride).unfold(3, self.size, self.stride)
        return windows.permute(0, 2, 3, 1, 4, 5).flatten(3).flatten(1, 2)

    def adjoint(self, patches: Tensor, shape: Shape, weights: Tensor | None = None) -> Tensor:
        """Sum patches into an image of `shape`, each times its entry of `weights` (B, n)."""
        if weights is not None:
            patches = patches * weights[..., None]
        return nn.functional.fold(patches.mT, shape, self.size, stride=self.stride)

    def average(self, patches: Tensor, weights: Tensor, fallback: Tensor) -> Tensor:
        """The weighted mean of overlapping patches, and `fallback` where none has any weight."""
        shape, trace = spatial_shape(fallback), 1e-12
        # Every pixel of a patch has the same weight, so their total is a box filter, not a second fold.
        reach = self.size - 1
        corners = weights.new_zeros(len(weights), 1, shape[0] + reach, shape[1] + reach)
        grid = corners[..., reach : shape[0] : self.stride, reach : shape[1] : self.stride]
        grid.copy_(weights.view(grid.shape))
        cover = box_sum(corners, self.size)
        return self.adjoint(patches, shape, weights).add(fallback, alpha=trace) / (cover + trace)
