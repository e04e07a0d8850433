"""Clipped lights: where their trails lie, and where the lights themselves are.

The trail of a lamp that is 100 times white breaks the linear model, and no estimated kernel is exact enough
to subtract it. So the learned solver treats a trail as unobserved, and puts the lamp back as a point.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..networks.unet import UNet, in_multiples
from ..ops.blur import BlurOperator
from ..ops.clipping import CLIPPED, one_sided
from ..ops.filters import box_mean, keep_above, opening
from ..ops.tone import to_light

_WIDTHS = (16, 32, 48)
_CUES = 11
_ITERATIONS = 12
_WIDEST_TRAIL = 5  # a radius at half size
_MIN_RELIEF = 0.3  # of a clipped trail over its background
_STRENGTHS = (0.3, 2.0)  # times white: a glint, and a lamp
_START = -5.0  # log-odds of a trail or a lamp, before training


class Lights(NamedTuple):
    """As log-odds at full size."""

    trails: Tensor  # (B, 1, H, W): that a pixel holds light which the clipped sharp picture cannot explain
    lamps: Tensor  # (B, 3, H, W): that a channel of the sharp picture is a small clipped light


class LightsNetwork(nn.Module):
    """Richardson-Lucy deconvolves thin bright lines into points, and a U-Net classifies those as lights."""

    def __init__(self) -> None:
        super().__init__()
        self.read_cues, self.unet = (
            nn.Conv2d(_CUES, _WIDTHS[0], 3, padding=1),
            UNet(3, 4, _WIDTHS, local=True),
        )

    def forward(
        self, image: Tensor, seen: Tensor, half_blur: BlurOperator, error: Tensor, gamma: Tensor
    ) -> Lights:
        """`image` is on a canvas with even sides, and `half_blur` acts on half of those."""
        with torch.no_grad():
            small, seen = F.avg_pool2d(image.amax(1, keepdim=True), 2), F.avg_pool2d(seen, 2)
            facts = [F.interpolate(plane, small.shape[-2:]) for plane in (4 * error, gamma - 1.6, 1 - seen)]
            cues = torch.cat([*_cues(small, seen, half_blur, gamma), *(f.expand_as(small) for f in facts)], 1)
        context = self.read_cues(in_multiples(cues, 4))
        outputs = self.unet(4 * image.clamp(0, 1.2).expand(-1, 3, -1, -1) - 2, context)
        return Lights(*(3 * outputs + _START).split([1, 3], 1))


def has_clipped_lines(image: Tensor) -> Tensor:
    """(B, 1, 1, 1): 1 where something thin is clipped, which a sky or a white page is not."""
    small = F.avg_pool2d(image.detach().amax(1, keepdim=True), 2, ceil_mode=True)
    relief = keep_above(small, CLIPPED) * (small - opening(small, _WIDEST_TRAIL))
    return keep_above(relief.amax((2, 3), keepdim=True), _MIN_RELIEF)


def _cues(bright: Tensor, seen: Tensor, blur: BlurOperator, gamma: Tensor) -> list[Tensor]:
    """Feature maps (B, 1, h, w) for the detection of lights, from the brightest channel."""
    background = torch.minimum(bright, box_mean(opening(box_mean(bright, 1), _WIDEST_TRAIL), 2))
    white = to_light(torch.ones_like(gamma), gamma)
    light, floor = (to_light(values, gamma) / white for values in (bright, background))
    clipped = ((bright - CLIPPED + 0.08) / 0.08).clamp(0, 1)
    points = blur.adjoint((light - floor) * seen).clamp_min(0) + 1e-4
    for _ in range(_ITERATIONS):
        surplus = one_sided(light / (floor + blur(points).clamp_min(0)) - 1, clipped)
        # Squaring the update doubles the rate of convergence.
        points = points * (1 + blur.adjoint(surplus * seen)).clamp(0.1, 3).square()
        points = points.clamp_max(1e3)
    shares = [(blur((points - strength).relu()).clamp_min(0) / light).log1p() for strength in _STRENGTHS]
    relief = bright - background
    # Matched filters: the kernel's correlation with the bright lines.
    matches = [3 * blur.adjoint(lines * seen) for lines in ((4 * relief).clamp_max(1), clipped)]
    spread = blur.power.mean((2, 3), keepdim=True).log().expand_as(bright) / 2 + 1
    return [(4 * points).log1p(), (10 * points).clamp_max(2), *shares, *matches, 3 * relief, spread]
