"""Interpolating a mapping and its confidence into the holes between reliable matches."""

import torch
from torch import Tensor

from ..ops.filters import box_mean, dilate
from ..ops.fourier import spatial_shape
from .mapping import node_places

_ROBUST_FITS = 6
_STRAY = 0.03  # of the reference's half width: matches further than this from the trend count less


def interpolate_holes(mapping: Tensor, confidence: Tensor) -> Tensor:
    """Replace unreliable nodes of one mapping by its affine trend, plus the nearest reliable departures."""
    places = node_places(spatial_shape(mapping), mapping)
    basis = torch.cat([places, torch.ones_like(confidence)], 1).flatten(2)[0]
    weight = confidence
    for _ in range(_ROBUST_FITS):
        weighted = basis * weight.flatten()
        gram = weighted @ basis.T + 1e-4 * torch.eye(3, device=basis.device, dtype=basis.dtype)
        affine = torch.linalg.solve_ex(gram, weighted @ mapping.flatten(2)[0].T)[0]
        trend = (affine.T @ basis).view_as(mapping)
        weight = confidence / (1 + (mapping - trend).square().sum(1, keepdim=True) / _STRAY**2)
    known = torch.cat([(mapping - trend) * weight, weight], 1)
    filled = torch.zeros_like(mapping)
    for radius in (16, 8, 4, 2, 1):
        total, mass = box_mean(known, radius).split(2, 1)
        filled = (total + 0.02 * filled) / (mass + 0.02)
    return torch.lerp(trend + filled, mapping, confidence)


def fill_smooth(confidence: Tensor, smooth: Tensor, reach: int) -> Tensor:
    """Let confidence flow up to `reach` nodes into the `smooth` nodes (0 or 1) next to it."""
    for _ in range(reach):
        confidence = torch.maximum(confidence, dilate(confidence, 1) * smooth)
    return confidence
