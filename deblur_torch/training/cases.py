"""The mix of cameras, blurs and mistaken kernels that the networks are fitted on."""

import math
from dataclasses import replace

from torch import Tensor

from ..simulate import Camera, Dice, Exposure, Shot
from ..simulate.mistakes import LARGEST_KERNEL, spoil, unrelated


def shoot_patch(camera: Camera, scene: Tensor, exposure: Exposure, dice: Dice, layered: bool) -> Shot:
    """A periodic photo under one kernel. If `layered`, part of it is sharp or has another blur."""
    return camera.shoot(scene, _within_reach(exposure), dice, periodic=True, layered=layered)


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
