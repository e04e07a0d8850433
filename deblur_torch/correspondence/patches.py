"""Comparing a grid of patches with turned, scaled and re-lit patches of a reference."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.colour import luminance, to_opponent
from ..ops.derivatives import inner_gradient
from ..ops.filters import box_mean
from ..ops.fourier import spatial_shape
from ..ops.resampling import scaled_shape
from .mapping import centres, node_steps, regrid, rescale, shape_of_area

_LAYERS_PER_OCTAVE = 2
_FLAT = 0.005  # the contrast under which a patch cannot be matched


@dataclass(frozen=True)
class Lighting:
    """How far a patch may be re-lit: by a factor of `gain` either way, and `bias` in brightness."""

    gain: float
    bias: float


def features(image: Tensor) -> Tensor:
    """Brightness, the gradient's length, and two colour differences if there is colour."""
    grey = luminance(image)
    slope = box_mean(inner_gradient(grey).square().sum(1, keepdim=True), 1).sqrt()
    return torch.cat([grey, slope, *([to_opponent(image)[:, 1:]] if image.shape[1] == 3 else [])], 1)


def lattice(size: int, spacing: float, like: Tensor) -> Tensor:
    """(size²,) complex offsets x + iy from a patch's centre."""
    line = centres(size, like) * (size * spacing / 2)
    return torch.complex(*torch.meshgrid(line, line, indexing="xy")).flatten()


class PatchPair:
    """An image's patches, about `stride` apart, and a reference brought to the image's area.

    A pose is (..., 2) complex: the patch's centre in the reference, in pixels from its middle, and
    log(scale) + i · angle.
    """

    def __init__(self, image: Tensor, reference: Tensor, size: int, stride: int, most_scale: float) -> None:
        shape = spatial_shape(image)
        self.image, self.offsets = features(image), lattice(size, 1.0, image)
        self.grid = shape[0] // stride, shape[1] // stride
        across, down = (centres(self.grid[dim], image) * (shape[dim] / 2) for dim in (1, 0))
        self.places = torch.complex(*torch.meshgrid(across, down, indexing="xy"))
        self.extent = shape_of_area(spatial_shape(reference), math.prod(shape))
        self.reach = math.ceil(math.log2(most_scale) * _LAYERS_PER_OCTAVE - 0.5)
        # One layer for each scale, smoothed to suit it. They are stacked so that one call samples all.
        fine = scaled_shape(self.extent, 2)
        layers = [
            features(rescale(reference, scaled_shape(self.extent, 2 ** (-layer / _LAYERS_PER_OCTAVE))))
            for layer in range(-self.reach, self.reach + 1)
        ]
        self.layers = torch.cat([rescale(layer, fine) for layer in layers], -2)
        patches = self.image_patches(self.places, self.offsets)
        self.mean = patches.mean(-1)
        self.patches = patches - self.mean[..., None]
        self.variance = self.patches.square().mean(-1)

    def image_patches(self, places: Tensor, offsets: Tensor) -> Tensor:
        """(C, ..., samples)."""
        points = places[..., None] + offsets
        height, width = spatial_shape(self.image)
        return _sample(self.image, points.real * (2 / width), points.imag * (2 / height))

    def reference_patches(self, poses: Tensor, offsets: Tensor) -> Tensor:
        """(C, ..., samples)."""
        centre, shape = poses[..., :1], poses[..., 1:]
        turn = shape.exp()
        x = (centre.real + turn.real * offsets.real - turn.imag * offsets.imag) * (2 / self.extent[1])
        y = (centre.imag + turn.imag * offsets.real + turn.real * offsets.imag) * (2 / self.extent[0])
        layer = (shape.real * (_LAYERS_PER_OCTAVE / math.log(2))).round().clamp(-self.reach, self.reach)
        edge = 1 - 0.5 / self.extent[0]
        return _sample(self.layers, x, (y.clamp(-edge, edge) + 2 * layer) / (2 * self.reach + 1))

    def cost(self, poses: Tensor, lighting: Lighting) -> Tensor:
        """The squared distance under each channel's best allowed gain and bias, over the patch's variance."""
        patches = self.reference_patches(poses, self.offsets)
        mean = patches.mean(-1)
        variance = (patches.square().mean(-1) - mean.square()).clamp_min(1e-10)
        gain = (self.variance / variance).sqrt().clamp(1 / lighting.gain, lighting.gain)
        distance = self.variance + gain * (gain * variance - 2 * (patches * self.patches).mean(-1))
        excess = ((mean - self.mean).abs() - lighting.bias).clamp_min(0)
        return ((distance + excess.square()).sum(0) + _FLAT**2) / (self.variance.sum(0) + _FLAT**2)

    def mapping(self, poses: Tensor) -> Tensor:
        centre = poses[..., 0]
        return torch.stack([centre.real * (2 / self.extent[1]), centre.imag * (2 / self.extent[0])])[None]

    def poses(self, mapping: Tensor) -> Tensor:
        """The poses that follow a mapping."""
        x, y = regrid(mapping, self.grid)[0]
        centre = torch.stack([x * (self.extent[1] / 2), y * (self.extent[0] / 2)])[None]
        xx, yx, xy, yy = box_mean(node_steps(centre), 2)[0]
        height, width = self.image.shape[-2] / self.grid[0], self.image.shape[-1] / self.grid[1]
        turn = torch.complex(xx / width + yy / height + 1e-6, yx / width - xy / height) / 2
        return torch.stack([torch.complex(*centre[0]), turn.log()], -1)


def _sample(image: Tensor, x: Tensor, y: Tensor) -> Tensor:
    points = torch.stack([x, y], -1).view(1, -1, x.shape[-1], 2)
    return F.grid_sample(image, points, "bilinear", "border", False).view(-1, *x.shape)
