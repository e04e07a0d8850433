"""What the learned solver is trained on: periodic patches of every kind, often with wrong kernels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..methods.steps.learned_edges import LearnedEdges
from ..methods.steps.learned_fit import LearnedFit
from ..ops.colour import luminance
from ..ops.filters import dilate, opening
from ..ops.kernels import centroid, extent, prune, reframe, resample_kernel
from ..priors.estimator_networks import EstimatorNetwork
from ..simulate import Camera, Dice, Exposure, Shot
from ..simulate.camera import blur_light
from ..simulate.kinds import BLURS, CAMERAS, SCENES, draw_kind, laboratory_camera
from ..simulate.mistakes import aligned, spoil
from ..simulate.pages import lettering
from ..simulate.patterns import clouds, rectangle
from ..simulate.scenes import wrapped_around
from .cases import estimate_of, misjudged, shoot_patch
from .estimator_cases import PeriodicLevel
from .trainee import Photos

FRAMED_TRAIL = 24  # a patch with unknown pixels has a shorter trail, so that most of it is seen
_OVERLAP = 12
_FAINT_TRAIL, _STRONG_TRAIL = 0.2, 0.4  # how much a light raises the photo; the stages undo a faint trail
_CAMERA_ERROR = 0.08  # sharpening and an unknown tone curve leave no kernel exact
_WIDEST_LAMP = 10  # a radius; a wider clipped area is restored like the rest of the scene
_LONG_SHARE = 0.22  # of the cases, whose trails may nearly fill the patch
_LARGEST_ESTIMATE = 41  # a patch says too little about a longer blur


class Case(NamedTuple):
    """Pictures are (C, H, W)."""

    blurred: Tensor
    sharp: Tensor
    trails: Tensor  # (1, H, W): 1 on the trails of lights that are brighter than white
    lamps: Tensor  # 1 on the small clipped lights of `sharp`
    kernel: Tensor
    told: list[float]  # the noise, the kernel's error and the gamma, each about as wrong as in use


class Mix(NamedTuple):
    """What one part of the network is shown."""

    scenes: tuple[str | None, ...]  # None is any, by the simulator's shares
    laboratory: float  # the share of cases that follow the papers' model
    true_kernel: float
    channels: int = 3


ESTIMATED = Mix(("photo", "photo", "texture", "lamps", None, None, None, None, None), 0.15, 0.15)
EXACT = Mix(("photo", "photo", "photo", "photo", "texture", "texture", None, None), 0.8, 1.0)
# Grey takes a shorter way through the network.
ESTIMATED_GREY, EXACT_GREY = ESTIMATED._replace(channels=1, laboratory=0.5), EXACT._replace(channels=1)
LIT = Mix(("lamps", "lamps", "lamps", "glints", "glints", "neon", "foliage", "photo", "text"), 0.1, 0.15)


def draw_case(
    photos: Photos, side: int, longest: float, estimator: EstimatorNetwork | None, mix: Mix, dice: Dice
) -> Case:
    laboratory = dice.chance(mix.laboratory)
    camera = (
        laboratory_camera(dice)
        if laboratory
        else CAMERAS["grainy" if dice.chance(0.15) else "consumer"][1](dice)
    )
    kind = dice.choice(mix.scenes)
    scene = wrapped_around(draw_kind(SCENES, kind, dice)(photos, (side + _OVERLAP,) * 2, dice, 1.0), _OVERLAP)
    if mix.channels == 1 or dice.chance(0.05):
        scene = luminance(scene[None])[0]
    exact = dice.chance(mix.true_kernel)
    exposure = replace(_exposure(longest, dice), roll=0.0)
    if not exposure.trail + exposure.softness + exposure.defocus:  # noise alone: a denoiser's case
        camera, exact = Camera(read_noise=dice.log_uniform(0.01, 0.15)), True
    shot = shoot_patch(camera, scene, exposure, dice, layered=not (exact or mix is LIT) and dice.chance(0.12))
    pictures = torch.stack([shot.blurred, _trails(camera, scene, shot).expand_as(scene)])
    kernel, error = shot.kernel, 0.0 if mix.true_kernel == 1 else _CAMERA_ERROR
    if not exact:
        kernel, error = aligned(_estimate(shot, longest, estimator, dice), shot.kernel)
        # An estimate comes centred, so it is the photo that lies off the sharp image.
        centre = centroid(kernel[None]).round()
        pictures = pictures.roll((-centre[0]).long().tolist(), (2, 3))
        kernel = resample_kernel(kernel[None], kernel.shape[-1], centre=centre)[0]
        error = dice.uniform(0.1, 0.7) if dice.chance(0.15) else misjudged(error, 0.3, dice)
        error = min(1.0, max(_CAMERA_ERROR, error))
    gamma = 1.0 if camera.gamma == 1 else 2.2
    if mix.true_kernel == 1:  # a kernel from a file seldom comes with the tone curve
        gamma = 1.0 if dice.chance(0.7) else gamma
    elif dice.chance(0.15):
        gamma = 3.2 - gamma
    noise = misjudged(shot.noise, 0.1 if laboratory else 0.35, dice)
    clipped = (scene > 1.15).float()[None]
    lamps = (clipped - opening(clipped, _WIDEST_LAMP))[0]
    blurred, trails, sharp, lamps = (
        part.expand(mix.channels, -1, -1) for part in (*pictures, shot.sharp, lamps)
    )
    return Case(blurred, sharp, trails[:1], lamps, kernel, [noise, error, gamma])


def _exposure(longest: float, dice: Dice) -> Exposure:
    if longest > FRAMED_TRAIL and dice.chance(_LONG_SHARE):
        return BLURS[dice.choice(("trail", "swing", "loops"))][1](0.7 * longest, 1.8 * longest, dice)
    return draw_kind(BLURS, None, dice)(3, longest * dice.uniform(0.4, 1), dice)


def _trails(camera: Camera, scene: Tensor, shot: Shot) -> Tensor:
    if scene.max() <= 1:
        return torch.zeros_like(scene[:1])
    light = camera.light(scene)
    blurred = blur_light(torch.cat([light, light.clamp_max(1)]), shot.kernels)
    rise = torch.sub(*camera.developed(blurred).chunk(2)).amax(0, keepdim=True)
    # A pixel wider, for the rim that sharpening and JPEG add.
    return dilate(((rise - _FAINT_TRAIL) / (_STRONG_TRAIL - _FAINT_TRAIL)).clamp(0, 1)[None], 1)[0]


def _estimate(shot: Shot, longest: float, estimator: EstimatorNetwork | None, dice: Dice) -> Tensor:
    """A spoiled kernel, or what the learned estimator makes of one in two rounds."""
    is_poor = dice.chance(0.25)
    kernel = (
        estimate_of(shot.kernel, longest, 0.1, dice)
        if is_poor
        else spoil(shot.kernel, dice.log_uniform(0.04, 0.35), dice)
    )
    size = int(extent(shot.kernel[None])) + 8 | 1
    if estimator is None or size > _LARGEST_ESTIMATE or dice.chance(0.6):
        return kernel
    grey, kernel = luminance(shot.blurred[None]), reframe(kernel[None], size)
    level = PeriodicLevel(grey, grey.new_zeros(1, 1, 1, 1), size, 1.0, grey.new_zeros(1, 2))
    with torch.no_grad():
        for _ in range(2):
            kernel = LearnedFit(estimator).fit(level, kernel, LearnedEdges(estimator).edges(level, kernel))
    return prune(kernel, 0.005)[0]


def draw_known(side: int, margin: int, dice: Dice) -> Tensor:
    """(1, H, W): 0 outside a frame, or under a caption, a cut-out or dead pixels."""
    kind, shape = dice.uniform(0, 1), (side, side)
    if kind < 0.6:
        inside = (torch.arange(side) >= margin).float().roll(dice.below(side))
        return (inside if dice.chance(0.5) else inside[:, None]).expand(1, side, side)
    if kind < 0.75:
        return (lettering(shape, dice.uniform(14, 40), dice) * rectangle(shape, dice) < 0.05).float()
    if kind < 0.9:
        return (clouds(shape, 4, dice) < dice.uniform(0.3, 1.2)).float()
    return (dice.rand(1, *shape) > dice.log_uniform(0.002, 0.1)).float()


def stacked(cases: Sequence[Case], field: str, device: torch.device) -> Tensor:
    return torch.stack([getattr(case, field) for case in cases]).to(device)
