"""Mappings: for each node of a grid laid over an image, the matching place in the reference.

A mapping is (N, 2, rows, columns). It holds x and y from −1 to 1 across the reference, so it
serves both photos at any size. Nodes sit at the centres of equal cells.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.fourier import Shape, spatial_shape
from ..ops.resampling import scaled_shape

_MAX_REDUCTION = 24  # in one step; CUDA runs out of shared memory from about 47


def centres(count: int, like: Tensor) -> Tensor:
    """The centres of `count` equal cells between −1 and 1."""
    return (2 * torch.arange(count, device=like.device, dtype=like.dtype) + 1) / count - 1


def node_places(shape: Shape, like: Tensor) -> Tensor:
    """The mapping of an image onto itself."""
    return torch.stack(torch.meshgrid(centres(shape[1], like), centres(shape[0], like), indexing="xy"))[None]


def evaluate(mapping: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """A field at the given places: linear between its nodes, and beyond the outer ones too."""
    for dim, places in ((-1, columns), (-2, rows)):
        count = mapping.shape[dim]
        position = (places + 1) * (count / 2) - 0.5
        before = position.floor().clamp(0, max(count - 2, 0))
        low, high = (mapping.index_select(dim, i.long()) for i in (before, (before + 1).clamp_max(count - 1)))
        mapping = torch.lerp(low, high, (position - before).view(-1, *[1] * (-1 - dim)))
    return mapping


def regrid(mapping: Tensor, shape: Shape) -> Tensor:
    """The same mapping on another grid."""
    return evaluate(mapping, centres(shape[0], mapping), centres(shape[1], mapping))


def shift(mapping: Tensor, offsets: Tensor, shape: Shape) -> Tensor:
    """The mapping whose warp lies further along an image of `shape`.

    `offsets` (1, 2, ·, ·) are pixels down and across, on any grid. They should be small beside the image.
    """
    nodes = spatial_shape(mapping)
    down, across = spread(offsets, nodes).split(1, 1)
    places = node_places(nodes, mapping) - 2 * torch.cat([across / shape[1], down / shape[0]], 1)
    # grid_sample does not extrapolate, so it is given the mapping over twice the image's extent.
    wide = evaluate(mapping, *(2 * centres(2 * count, mapping) for count in nodes))
    return F.grid_sample(wide, places.permute(0, 2, 3, 1) / 2, "bilinear", "border", False)


def spread(field: Tensor, shape: Shape) -> Tensor:
    """Values at nodes on another grid, kept within their range."""
    return F.interpolate(field, shape, mode="bilinear")


def pool(image: Tensor, shape: Shape) -> Tensor:
    """The mean over each node's cell."""
    if image.is_mps:  # which pools only by whole factors
        return F.adaptive_avg_pool2d(image.cpu(), shape).to(image.device)
    return F.adaptive_avg_pool2d(image, shape)


def rescale(image: Tensor, shape: Shape) -> Tensor:
    """Resize without aliasing, in time linear in the pixels."""
    while (current := spatial_shape(image)) != shape:
        nearer = [
            max(wanted, -(-side // _MAX_REDUCTION)) for side, wanted in zip(current, shape, strict=True)
        ]
        image = F.interpolate(image, nearer, mode="bicubic", antialias=True)
    return image


def shape_of_area(shape: Shape, pixels: float) -> Shape:
    return scaled_shape(shape, math.sqrt(pixels / math.prod(shape)))


def warp(reference: Tensor, mapping: Tensor, shape: Shape) -> Tensor:
    """The reference (1, C, H, W) as seen through each of N mappings, at `shape`."""
    places = regrid(mapping, shape).permute(0, 2, 3, 1)
    return F.grid_sample(reference.expand(len(mapping), -1, -1, -1), places, "bicubic", "border", False)


def inside(mapping: Tensor) -> Tensor:
    """(N, 1, rows, columns): 1 where the mapping stays within the reference."""
    return mapping.abs().amax(1, keepdim=True).lt_(1)


def node_steps(mapping: Tensor) -> Tensor:
    """(N, 4, rows, columns): the change of x and y to the next node across, then to the next one down."""
    across, down = mapping.diff(dim=-1), mapping.diff(dim=-2)
    return torch.cat([torch.cat([across, across[..., -1:]], -1), torch.cat([down, down[..., -1:, :]], -2)], 1)


def covered_share(mapping: Tensor, confidence: Tensor) -> float:
    """The image's area over the reference's, where they match. Reads back from the device."""
    xx, yx, xy, yy = node_steps(mapping).split(1, 1)
    area = (xx * yy - xy * yx).abs() * (math.prod(spatial_shape(mapping)) / 4)
    return float(area.masked_fill(confidence < confidence.amax() / 2, math.nan).nanmedian().clamp(1e-2, 1e2))
