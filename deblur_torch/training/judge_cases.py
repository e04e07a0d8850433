"""Simulated photos, each under several kernels of known merit, boiled down to the judge's features."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..methods import KernelEstimator
from ..methods.batches import common_frame
from ..ops.blur import UniformBlur
from ..ops.borders import Canvas
from ..ops.colour import luminance
from ..ops.kernels import prune, reframe
from ..ops.spots import disc_kernel, spread
from ..ops.tone import lightness
from ..priors.evidence import features, noise_features
from ..simulate import Camera, Dice, Exposure, Shot, draw_scene
from ..simulate.camera import blur_light
from ..simulate.kinds import laboratory_camera
from ..simulate.mistakes import aligned
from ..simulate.scenes import wrapped_around
from .cases import estimate_of, misjudged, shoot_patch
from .trainee import Photos

_SIDES = (96, 128, 128, 176, 224)
_RIM, _OVERLAP = 12, 12
_FRAME = 33
_BLOCK, _FLOOR = 64, 0.1
_WIENER_WEIGHTS = (0.003, 0.015, 0.08)
_LEAST_ERROR = 2e-5  # 47 dB: nobody sees a change below that
_GAINS = (-6.0, 12.0)  # how bad a failure is does not matter
_LAMP = 1.9  # brighter than any highlight by day
_SHARP = 0.9  # pixels of `spread`: a good lens in focus


class JudgeCases(NamedTuple):
    """A row for each photo; some fields have a column for each of its rival kernels."""

    features: Tensor
    gain: Tensor
    kernel_error: Tensor
    in_light: Tensor  # the first rival's features, in linear light
    traces: Tensor  # of hidden noise
    noise_excess: Tensor
    loss: Tensor
    sharp: Tensor
    tone_curve: Tensor

    @classmethod
    def joined(cls, parts: Sequence["JudgeCases"]) -> "JudgeCases":
        return cls(*map(torch.cat, zip(*parts, strict=True)))


def judge_case(photos: Photos, estimator: KernelEstimator, rivals: int, dice: Dice) -> JudgeCases:
    """One rival is the `estimator`'s answer, whose mistakes look sharper than any that we could invent."""
    camera, exposure, side = _camera(dice), _exposure(dice), dice.choice(_SIDES) + 2 * _RIM + _OVERLAP
    scene = wrapped_around(draw_scene(photos, (side, side), dice, text=0.12, night=0.15), _OVERLAP)
    layered = exposure.trail + exposure.defocus > 0 and dice.chance(0.1)
    shot = shoot_patch(camera, scene, exposure, dice, layered)
    window = shot.blurred[None, :, _RIM:-_RIM, _RIM:-_RIM]
    grey = luminance(window)
    noise = torch.full((1, 1, 1, 1), min(0.1, misjudged(shot.noise, 0.3, dice)))
    size = round(min(31, max(9, misjudged(exposure.trail + 2 * exposure.defocus + 6, 0.4, dice)))) | 1
    found = estimator.with_settings(kernel_size=size, noise=min(0.1, misjudged(shot.noise, 0.6, dice)))(grey)[
        0
    ]
    guesses = [estimate_of(shot.kernel, _FRAME, 0.0, dice), found, estimate_of(found, _FRAME, 0.0, dice)]
    guesses += [_guess(shot.kernel, exposure, dice) for _ in range(rivals - len(guesses))]
    if scene.max() > _LAMP and shot.kernel.shape[-1] > 5:  # a trail as a clipped lamp draws it
        guesses[-1] = prune(
            shot.kernel[None].clamp_max(dice.log_uniform(0.03, 0.6) * shot.kernel.max()), 0.05
        )[0]
    kernels = torch.cat([reframe(guess[None], _FRAME) for guess in guesses])
    moved, errors = zip(*(aligned(kernel, shot.kernel) for kernel in kernels), strict=True)
    judged = _without_clipping(shot, dice) if scene.max() > _LAMP else shot
    before, after = _errors(judged, common_frame([kernel[None] for kernel in moved]))
    cut = [0, 0] if dice.chance(0.75) else [dice.below(8), dice.below(8)]  # cropping moves JPEG's grid
    white, traces = noise_features(shot.blurred.roll(cut, (1, 2)).mean(0)[None, None])
    facts = [
        math.log(max(shot.noise, 1e-3) / float(white)),
        math.log(before),
        float(spread(shot.kernel)) < _SHARP,
        camera.gamma > 1,
    ]
    return JudgeCases(
        features(grey, noise, kernels[None], _BLOCK, _FLOOR),
        (10 * (before / after).log10()).clamp(*_GAINS)[None],
        torch.tensor([errors]),
        features(lightness(window), noise, kernels[None, :1], _BLOCK, _FLOOR)[:, 0],
        traces,
        *torch.tensor(facts)[:, None],
    )


def _without_clipping(shot: Shot, dice: Dice) -> Shot:
    """Wiener's filter rings around a lamp under any kernel, and so could not tell the right one."""
    grain = shot.noise * dice.randn(1, *shot.sharp.shape[1:])
    return replace(shot, blurred=blur_light(shot.sharp, shot.kernels) + grain)


def _errors(shot: Shot, kernels: Tensor) -> tuple[float, Tensor]:
    """The squared error of the periodic photo, and of its best Wiener restoration under each kernel."""
    blurred, sharp = luminance(torch.stack([shot.blurred, shot.sharp])).split(1)
    shape = sharp.shape[-2], sharp.shape[-1]
    blur, weights = (
        UniformBlur(kernels, Canvas(shape, shape)),
        torch.tensor(_WIENER_WEIGHTS).view(1, -1, 1, 1),
    )
    restored = blur.invert(blurred, weights, torch.zeros(())).clamp(0, 1)
    before, after = (
        (image - sharp)[..., _RIM:-_RIM, _RIM:-_RIM].square().mean((2, 3)) for image in (blurred, restored)
    )
    return float(before) + _LEAST_ERROR, after.amin(1) + _LEAST_ERROR


def _camera(dice: Dice) -> Camera:
    camera = laboratory_camera(dice) if dice.chance(0.25) else Camera.draw(dice)
    return camera.reduced(dice.uniform(2, 6)) if dice.chance(0.3) else camera


def _exposure(dice: Dice) -> Exposure:
    exposure = replace(Exposure.draw(dice, 45 if dice.chance(0.15) else 28), roll=0.0)
    if dice.chance(0.17):  # a sharp photo
        return Exposure(exposure.path, softness=dice.uniform(0.1, 0.5) if dice.chance(0.4) else 0.0)
    return exposure


def _guess(kernel: Tensor, exposure: Exposure, dice: Dice) -> Tensor:
    if exposure.defocus and dice.chance(0.6):
        radius = min(misjudged(exposure.defocus, 0.25, dice), _FRAME / 3)
        return disc_kernel(torch.tensor([radius]), _FRAME, dice.uniform(1, 1 + radius / 2))[0]
    if kernel.shape[-1] > 5 and dice.chance(0.08):
        return kernel
    return estimate_of(kernel, _FRAME, 0.4 if exposure.trail + exposure.defocus else 0.9, dice)
