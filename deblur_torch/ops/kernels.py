"""Normalising, centring, resampling and pruning batches of kernels (B, h, w)."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from .filters import median_of_each
from .fourier import Shape, spatial_shape
from .groups import on_host

# Of the positive mass. A measured kernel dips below zero where its background was subtracted; a derivative
# filter does far more.
MAX_NEGATIVE_SHARE = 0.25


def delta_kernel(size: int, like: Tensor) -> Tensor:
    """No blur, for each item of the batch `like`."""
    return F.pad(like.new_ones(len(like), 1, 1), (size // 2,) * 4)


def normalise(kernel: Tensor) -> Tensor:
    """Scale to a sum of 1. A kernel with no mass, as a blank image gives, becomes no blur."""
    kernel = kernel.nan_to_num(0.0, 0.0, 0.0)
    mass = kernel.sum((-2, -1), keepdim=True)
    h, w = spatial_shape(kernel)
    delta = F.pad(kernel.new_ones(1, 1), (w // 2, (w - 1) // 2, h // 2, (h - 1) // 2))
    return torch.where(mass > 1e-12, kernel / mass.clamp_min(1e-12), delta)


def offsets(length: int, like: Tensor) -> Tensor:
    """Each tap's distance from the origin."""
    return torch.arange(-(length // 2), (length + 1) // 2, device=like.device, dtype=like.dtype)


def centroid(kernel: Tensor) -> Tensor:
    """(B, 2): the centre of the positive mass, from the origin."""
    mass = normalise(kernel.clamp_min(0))
    rows, columns = (offsets(length, kernel) for length in spatial_shape(kernel))
    return torch.stack([mass.sum(-1) @ rows, mass.sum(-2) @ columns], -1)


def resample_kernel(kernel: Tensor, size: int, zoom: float = 1.0, centre: Tensor | None = None) -> Tensor:
    """Magnify by `zoom` about `centre` (B, 2) into a frame of `size`, by linear interpolation."""
    centre = kernel.new_zeros(len(kernel), 2) if centre is None else centre

    def tents(dim: int) -> Tensor:
        positions = offsets(size, kernel) / zoom + centre[:, dim, None]
        distance = (positions[..., None] - offsets(kernel.shape[1 + dim], kernel)).abs()
        return (1 - distance * min(zoom, 1.0)).clamp_min(0)

    return normalise(tents(0) @ kernel @ tents(1).mT)


def reframe(kernel: Tensor, size: int) -> Tensor:
    """Into a frame of `size` by whole pixels: about the centroid, as far as that pushes no tap out."""
    return resample_kernel(kernel, size, centre=safe_centre(kernel, size=size).round())


def recentre(kernel: Tensor) -> Tensor:
    return reframe(kernel, kernel.shape[-1])


def shift_kernel(kernel: Tensor, shift: Tensor) -> Tensor:
    """Move by the fractions of a pixel `shift` (B, 2) with an ideal sinc, which leaves negative lobes."""
    rows, columns = (
        torch.sinc(offsets(side, kernel)[:, None] - offsets(side, kernel) - shift[:, dim, None, None])
        for dim, side in enumerate(spatial_shape(kernel))
    )
    return rows @ kernel @ columns.mT


def support_bounds(kernel: Tensor, level: float = 0.0) -> tuple[Tensor, Tensor]:
    """(B, 2) each: the least and greatest offsets of the taps above `level` times the peak."""
    support = kernel > level * kernel.amax((-2, -1), keepdim=True)
    lows, highs = [], []
    for used in (support.any(-1), support.any(-2)):
        place, far = offsets(used.shape[-1], kernel), float(used.shape[-1])
        lows.append(torch.where(used, place, far).amin(-1))
        highs.append(torch.where(used, place, -far).amax(-1))
    return torch.stack(lows, -1), torch.stack(highs, -1)


def extent(kernel: Tensor) -> Tensor:
    """(B,): the longer side of the taps above a twentieth of the peak."""
    low, high = support_bounds(kernel, 0.05)
    return (high - low).amax(1) + 1


def safe_centre(kernel: Tensor, level: float = 0.0, size: int | None = None) -> Tensor:
    """(B, 2): the point nearest the centroid about which a frame of `size` still holds the support.

    A support too long for the frame is cut where that moves the centre least.
    """
    low, high = support_bounds(kernel, level)
    radius = (size or kernel.shape[-1]) // 2
    limits = high - radius, low + radius
    return centroid(kernel).clamp(torch.minimum(*limits), torch.maximum(*limits))


def prune(kernel: Tensor, least_tap: Tensor | float, least_island: float = 0.0) -> Tensor:
    """Drop taps under `least_tap` of the peak, then islands with under `least_island` of the mass."""
    kernel = normalise(kernel * (kernel > least_tap * kernel.amax((-2, -1), keepdim=True).clamp_min(0)))
    if least_island <= 0:
        return kernel
    labels = _label_islands(kernel > 0).flatten(1)
    masses = kernel.new_zeros(len(kernel), labels.shape[1] + kernel.shape[-1])
    masses.scatter_add_(1, labels, kernel.flatten(1))
    large = masses >= masses.amax(1, keepdim=True).clamp_max(least_island)
    kernel = kernel * large.gather(1, labels).view_as(kernel)
    return kernel / kernel.sum((-2, -1), keepdim=True)  # the heaviest island always stays


def clear_haze(kernel: Tensor, least: Tensor | float, over_background: float) -> Tensor:
    """Drop taps whose 3×3 mean is under `least` of the highest, or under `over_background` times the median.

    A trail's taps are adjacent and noise's are not, so the local mean separates them better than `prune`.
    """
    local = F.avg_pool2d(kernel[:, None], 3, 1, 1)[:, 0]
    peak = local.amax((-2, -1), keepdim=True)
    background = median_of_each(local)
    return kernel * (local >= torch.maximum(least * peak, (over_background * background).minimum(0.2 * peak)))


def _label_islands(support: Tensor) -> Tensor:
    """Eight-connected labels below (h + 1) · w, and 0 outside the support.

    Pointer jumping doubles the reach in each round, so this takes a few rounds where kornia's flood fill
    takes one for every pixel of a trail's length.
    """
    batch, h, w = support.shape
    # A label is a tap's own index. An empty first row keeps 0 for the background.
    inside = F.pad(support, (0, 0, 1, 0)).flatten(1)
    labels = torch.arange((h + 1) * w, device=support.device) * inside
    for _ in range(max(h, w).bit_length() + 1):
        rows = labels.view(batch, 1, -1, w)
        # CUDA pools only floats.
        around = F.max_pool2d(rows, 3, 1, 1) if on_host(rows) else F.max_pool2d(rows.float(), 3, 1, 1).long()
        around = around.view(batch, -1) * inside
        if on_host(around) and np.array_equal(around.numpy(), labels.numpy()):
            break  # on a GPU this check would be a sync
        parents = labels.scatter_reduce(1, labels, around, "amax")
        for _ in range(2):
            parents = parents.gather(1, parents)
        labels = parents.gather(1, around)
    return labels[:, w:].view(batch, h, w)


def pad_to_odd(kernel: Tensor) -> Tensor:
    """Give even sides a last row or column of zeros, which leaves the origin at (h // 2, w // 2)."""
    return F.pad(kernel, (0, 1 - kernel.shape[-1] % 2, 0, 1 - kernel.shape[-2] % 2))


def pad_to(kernels: Tensor, taps: Shape) -> Tensor:
    """Kernels of odd sides, in the middle of the larger odd frame `taps`."""
    rows, columns = ((wanted - side) // 2 for wanted, side in zip(taps, spatial_shape(kernels), strict=True))
    return F.pad(kernels, (columns, columns, rows, rows))


def trim(kernel: Tensor) -> Tensor:
    """Cut the zero margins that a whole batch shares, keeping the origin. Reads back from the device."""
    h, w = spatial_shape(kernel)
    low, high = support_bounds(kernel.detach().abs().reshape(-1, h, w))
    rows, columns = torch.maximum(-low, high).amax(0).clamp_min(0).long().tolist()
    return kernel[..., h // 2 - rows : h // 2 + rows + 1, w // 2 - columns : w // 2 + columns + 1]
