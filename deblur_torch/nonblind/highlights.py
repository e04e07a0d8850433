"""Lamps apart from the scene. Their trails make a night photo ring, and no filter can undo them."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..blur import Blur, Grid, Uniform
from ..config.checks import require_above, require_count
from ..ops.filters import box_mean, dilate, keep_above, median_of_each, opening
from ..ops.fourier import spatial_shape
from ..ops.kernels import extent, resample_kernel
from ..ops.resampling import resize, scaled_shape
from ..ops.tone import to_light
from .deconvolver import Deconvolver

_DARK = 0.33  # the median of a night photo is below this
_TRAIL = 0.4  # and some thin line stands this far above its ground
_REDUCED_TRAIL = 24  # pixels
_TRAIL_RADIUS = 4  # pixels; a wider trail is left to the solver of the scene


class Highlights(nn.Module):
    """The `solver`, on a reduced photo, finds the points of light. Their trails are lifted off the photo.

    What is left is restored as a photo by day is, and the points are put back. A point counts from
    `least_light` times white above its surroundings, and a blur from `shortest` pixels.
    """

    def __init__(self, solver: Deconvolver, least_light: float, shortest: int) -> None:
        super().__init__()
        require_above(0, least_light=least_light)
        require_count(shortest=shortest)
        self.solver, self.least_light, self.shortest = solver, least_light, shortest

    def forward(
        self, image: Tensor, blur: Blur, noise: Tensor, restore: Callable[[Tensor], Tensor]
    ) -> Tensor:
        """`restore` undoes the `blur`, which has a tone curve, of a photo like `image`."""
        assert blur.gamma is not None
        length, at_night = extent(blur.kernel), _at_night(image)
        needed = at_night * (length >= self.shortest).view(-1, 1, 1, 1)
        wanted, longest = torch.stack([needed.max(), length.max()]).tolist()
        if not wanted:
            return restore(image)
        shape, step = spatial_shape(image), max(2, round(longest / _REDUCED_TRAIL))
        small = resize(image.detach(), scaled_shape(shape, 1 / step), 2).clamp(0, 1)
        reduced, gamma = _reduced(blur, step), blur.gamma.view(-1, 1, 1, 1)
        with torch.no_grad():
            points = self.solver(small, reduced, noise)
            light = to_light(points, gamma).amax(1, keepdim=True)
            relief = light - opening(light, 2)
            lamps = needed * dilate(keep_above(relief, self.least_light), 1)
            share = reduced(lamps * relief) / to_light(small, gamma).amax(1, keepdim=True)
            # Wider than the blur says, since no estimate follows a trail to the pixel.
            trails = _enlarged(box_mean(dilate(keep_above(share, 0.2), 3), 1), image)
        scene = restore(torch.lerp(image, _ground(image), trails))
        lit = _enlarged(points.clamp_max(1.5), image)
        return torch.lerp(scene, torch.maximum(scene, lit), _enlarged(lamps, image))


def _at_night(image: Tensor) -> Tensor:
    """(B, 1, 1, 1): 1 for a dark photo with thin bright lines."""
    small = F.avg_pool2d(image.detach(), 2, ceil_mode=True)
    bright, usual = small.amax(1, keepdim=True), median_of_each(small[..., ::4, ::4].mean(1, keepdim=True))
    lines = (bright - opening(bright, 2)).amax((2, 3), keepdim=True)
    return keep_above(lines, _TRAIL) * (1 - keep_above(usual, _DARK))


def _ground(image: Tensor) -> Tensor:
    """Without its thin bright lines. Smoothing first keeps the grain from pulling it down."""
    return torch.minimum(image, box_mean(opening(box_mean(image, 1), _TRAIL_RADIUS + 1), 2) + 0.02)


def _reduced(blur: Blur, step: int) -> Blur:
    kernels = blur.kernel if blur.kernels is None else blur.kernels
    small = resample_kernel(kernels.flatten(0, -3), max(kernels.shape[-2:]) // step + 2 | 1, 1 / step)
    small = small.unflatten(0, kernels.shape[:-2])
    return Grid(small, gamma=blur.gamma) if blur.varies else Uniform(small, gamma=blur.gamma)


def _enlarged(small: Tensor, like: Tensor) -> Tensor:
    return F.interpolate(small, spatial_shape(like), mode="bilinear")
