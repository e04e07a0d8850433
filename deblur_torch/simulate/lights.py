"""What is brighter than white in a scene: lamps, glints, neon, and the sky behind leaves."""

import torch
from torch import Tensor

from ..ops.fourier import spatial_shape
from ..ops.spots import gaussian_blur
from ..ops.tone import USUAL_GAMMA, from_light, to_light
from .dice import Dice
from .pages import lettering
from .patterns import clouds, contour_distance, rectangle


def with_lights(scene: Tensor, dice: Dice) -> Tensor:
    """`scene` (3, H, W) with lamps of up to 300 times white, most of them a few pixels wide."""
    height, width = scene.shape[1:]
    light, rows, columns = to_light(scene, USUAL_GAMMA), torch.arange(height)[:, None], torch.arange(width)
    for _ in range(1 + dice.below(min(60, 2 + height * width // 4000))):
        down, across = rows - dice.uniform(0, height), columns - dice.uniform(0, width)
        radius = dice.log_uniform(0.6, 2.5) if dice.chance(0.8) else dice.uniform(2.5, 9)
        distance = torch.hypot(down * dice.log_uniform(0.7, 1.4), across)
        glow = (radius + 0.5 - distance).clamp(0, 1) + 0.002 / (
            1 + (distance / (2 * radius)).square()
        ).square()
        light = light + dice.log_uniform(1.5, 300) * (1 - 0.7 * dice.rand(3, 1, 1).square()) * glow
    return from_light(light, USUAL_GAMMA)


def with_glints(scene: Tensor, dice: Dice) -> Tensor:
    """`scene` with many small reflections, mostly on its bright details, as on water or metal."""
    grey = scene.mean(0, keepdim=True)[None]
    relief = (grey - gaussian_blur(grey, 2.0)).clamp_min(0)[0] + 0.002
    odds = relief.square() * (1.5 * clouds(spatial_shape(scene), 3, dice)).exp()
    points = dice.rand(*odds.shape) < dice.log_uniform(2e-4, 6e-3) * odds / odds.mean()
    strengths = points * dice.log_uniform(2, 60) * dice.randn(*odds.shape).exp()
    glints = gaussian_blur(strengths[None], dice.uniform(0.35, 1.0))[0] * _tint(0.5, dice)
    return from_light(to_light(scene, USUAL_GAMMA) + glints, USUAL_GAMMA)


def with_neon(scene: Tensor, dice: Dice, reduction: float = 1.0) -> Tensor:
    """`scene` with glowing letters, tubes and lit panels. Their lines look like the trails of lamps."""
    shape, light = spatial_shape(scene), to_light(scene, USUAL_GAMMA)
    for _ in range(1 + dice.below(3)):
        area, kind = rectangle(shape, dice), dice.uniform(0, 1)
        if kind < 0.4:  # tubes
            distance = contour_distance(clouds(shape, 2 + dice.below(6), dice))
            glow = (dice.uniform(0.7, 2.5) - distance).clamp(0, 1)
        else:
            glow = lettering(shape, dice.log_uniform(10, 70) / reduction, dice)
        strength = dice.log_uniform(0.6, 15)
        if kind > 0.8:  # a panel with dark letters
            glow, strength = 1 - 0.97 * glow, dice.log_uniform(0.4, 3)
        light = light + strength * _tint(0.95, dice) * glow * area
    return from_light(light, USUAL_GAMMA)


def against_sky(scene: Tensor, dice: Dice) -> Tensor:
    """`scene` as dark foliage, with a bright sky in its gaps."""
    shape, grey = spatial_shape(scene), scene.mean(0, keepdim=True)
    leaves = clouds(shape, max(2, round(max(shape) / dice.log_uniform(2, 8))), dice)
    twigs = dice.uniform(0, 2) * (grey - grey.mean()) / (grey.std() + 0.02)
    field = leaves + twigs + clouds(shape, max(2, max(shape) // 20), dice) + 1.5 * clouds(shape, 3, dice)
    gaps = torch.sigmoid(dice.uniform(4, 10) * (field - dice.uniform(0.5, 3)))
    sky = dice.log_uniform(0.6, 6) * _tint(0.3, dice)
    foliage = to_light(scene * dice.uniform(0.3, 0.9), USUAL_GAMMA)
    return from_light(torch.lerp(foliage, sky, gaps), USUAL_GAMMA)


def _tint(saturation: float, dice: Dice) -> Tensor:
    return 1 - saturation * dice.rand(3, 1, 1)
