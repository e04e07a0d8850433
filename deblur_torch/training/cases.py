"""The mix of cameras, blurs and mistaken kernels that the networks are fitted on."""

import math
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.fourier import spatial_shape
from ..simulate import Camera, Dice, Exposure, Shot
from ..simulate.camera import blur_light
from ..simulate.mistakes import LARGEST_KERNEL, spoil, unrelated


def shoot_patch(camera: Camera, scene: Tensor, exposure: Exposure, dice: Dice, layered: bool) -> Shot:
    """A periodic photo under one kernel. If `layered`, part of it is sharp or has another blur."""
    shot = camera.shoot(scene, _within_reach(exposure), dice, periodic=True)
    if not layered:
        return shot
    share = 0.0 if dice.chance(0.5) else dice.uniform(0.2, 1.5)
    other = replace(exposure, trail=share * exposure.trail, defocus=share * exposure.defocus, softness=0.2)
    shape = spatial_shape(scene)
    outline = F.interpolate(dice.randn(1, 1, 3, 3), shape, mode="bicubic")[0]
    inside = torch.sigmoid(outline * dice.log_uniform(3, 40))
    light = camera.light(scene)
    mixed = torch.lerp(
        blur_light(light, shot.kernels), blur_light(light, _within_reach(other).kernels(shape)), inside
    )
    blurred, noise = camera.record(mixed, dice)
    return replace(shot, blurred=blurred, noise=noise)


def _within_reach(exposure: Exposure) -> Exposure:
    """A trail that lingers at one end needs a frame of twice its length, which a patch may not have."""
    while exposure.kernels((LARGEST_KERNEL,) * 2).shape[-1] > LARGEST_KERNEL:
        exposure = replace(exposure, trail=0.9 * exposure.trail)
    return exposure


def estimate_of(kernel: Tensor, longest: float, failures: float, dice: Dice) -> Tensor:
    """A stand-in for an estimator's answer: near `kernel`, or with the chance `failures` far off."""
    if dice.chance(failures):
        return kernel.flip(0, 1) if dice.chance(0.2) else unrelated(longest, dice)
    return spoil(kernel, dice.log_uniform(0.12, 1.0), dice)


def misjudged(value: float, spread: float, dice: Dice) -> float:
    return value * math.exp(spread * float(dice.randn(1)))
