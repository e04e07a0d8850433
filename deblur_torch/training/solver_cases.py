"""What the learned solver is trained on: periodic patches of every kind, often with wrong kernels.

A worker draws a `SolverDraft`, and the training device makes a batch of `SolverCases` from it.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..blur import Uniform
from ..blur.kernels import halved
from ..methods.steps.learned_edges import LearnedEdges
from ..methods.steps.learned_fit import LearnedFit
from ..networks.estimator import EstimatorNetwork
from ..networks.judge import JudgeNetwork
from ..nonblind.unrolled import Observation
from ..ops.borders import Canvas
from ..ops.colour import luminance
from ..ops.filling import filled
from ..ops.filters import dilate, opening
from ..ops.fourier import spatial_shape
from ..ops.kernels import centroid, extent, pad_to, prune, reframe, resample_kernel
from ..ops.registration import rolled
from ..ops.tone import USUAL_GAMMA
from ..simulate import Camera, Dice, Exposure, Setup
from ..simulate.drawing import set_up
from ..simulate.kinds import BLURS, CAMERAS, SCENES, draw_kind, laboratory_camera
from ..simulate.mistakes import LARGEST_KERNEL, aligned, estimate_of, misjudged, spoil
from ..simulate.pages import lettering
from ..simulate.patterns import clouds, rectangle
from ..simulate.sensor import on_some
from .estimator_cases import PeriodicLevel, PlainLevel
from .pairs import Pair
from .registered import LONGEST_FIT, RealWindow, blur_length, registered_window
from .trainee import Photos

_FRAMED_TRAIL = 24  # a patch with unknown pixels has a shorter trail, so that most of it is seen
_FRAME = (LARGEST_KERNEL, LARGEST_KERNEL)
_MARGIN = 34  # of unknown pixels
_FAINT_TRAIL, _STRONG_TRAIL = 0.2, 0.4  # how much a light raises the photo; the stages undo a faint trail
_CAMERA_ERROR = 0.08  # sharpening and an unknown tone curve leave no kernel exact
_WIDEST_LAMP = 10  # a radius; a wider clipped area is restored like the rest of the scene
_LONG_SHARE = 0.22  # of the cases, whose trails may nearly fill the patch
_LARGEST_ESTIMATE = 41  # a patch says too little about a longer blur


class Mix(NamedTuple):
    """What one part of the network is shown."""

    scenes: tuple[str | None, ...]  # None is any, by the simulator's shares
    laboratory: float  # the share of cases that follow the papers' model
    true_kernel: float
    channels: int = 3


ESTIMATED = Mix(("photo", "photo", "texture", "lamps", None, None, None, None, None), 0.15, 0.15)
EXACT = Mix(("photo", "photo", "photo", "photo", "texture", "texture", None, None), 0.8, 1.0)
LIT = Mix(("lamps", "lamps", "lamps", "glints", "glints", "neon", "foliage", "photo", "text"), 0.1, 0.15)


class SolverCases(NamedTuple):
    observed: Observation
    sharp: Tensor
    lights: list[Tensor]  # for `LIT`: 1 on the trails of lights brighter than white, and on the small lights
    is_real: bool


class SolverDraft(NamedTuple):
    """A batch. What the solver is told about it is about as wrong as in use."""

    mix: Mix
    source: Setup | RealWindow
    kernel: Tensor  # (B, s, s): true or spoiled
    is_refined: list[bool]  # whether the learned estimator goes on from that kernel
    told: Tensor  # (B, 4): factors on the noise and on the kernel's error, or else a fixed error; the gamma
    known: Tensor | None  # (B, 1, H, W)

    def render(self, estimator: EstimatorNetwork | None, judge: JudgeNetwork) -> SolverCases:
        noise, error_factor, error, gamma = self.told.T[..., None, None, None]
        if isinstance(source := self.source, Setup):
            shots = source.render()
            blurred, sharp, truth = shots.blurred, shots.sharp, shots.kernels[:, 0, 0]
            noise = noise * shots.noise.view_as(noise)
        else:
            blurred, sharp, truth = source
            noise = noise * judge.noise(blurred.mean(1, keepdim=True))
        kernel, lights = self.kernel, _lights(source) if self.mix == LIT and isinstance(source, Setup) else []
        if estimator is not None:
            refine = partial(_refined, estimator, PeriodicLevel if isinstance(source, Setup) else PlainLevel)
            kernel = on_some(self.is_refined, refine, kernel, blurred)
        if self.mix.true_kernel < 1:
            kernel, measured = aligned(kernel, pad_to(truth, _FRAME))
            error = error + (error_factor * measured.view_as(error)).clamp(_CAMERA_ERROR, 1) * (error == 0)
            # An estimate comes centred, so it is the photo that lies off the sharp image.
            centre = centroid(kernel).round()
            blurred, *lights[:1] = (rolled(picture, -centre) for picture in (blurred, *lights[:1]))
            kernel = resample_kernel(kernel, LARGEST_KERNEL, centre=centre)
        blurred, sharp = (part.expand(-1, self.mix.channels, -1, -1) for part in (blurred, sharp))
        blurred = blurred if self.known is None else filled(blurred, self.known)
        shape, half = spatial_shape(blurred), (blurred.shape[-1] // 2,) * 2
        blur, small = Uniform(kernel).on(Canvas(shape, shape)), halved(Uniform(kernel), shape).kernel
        half_blur = Uniform(reframe(small, min(small.shape[-1], (half[0] - 1) | 1))).on(Canvas(half, half))
        is_exact = self.mix.true_kernel == 1
        observed = Observation(blurred, self.known, blur, noise, error, gamma, half_blur, is_exact=is_exact)
        return SolverCases(observed, sharp, lights, isinstance(source, RealWindow))


def draw_draft(
    photos: Photos, side: int, longest: float, mix: Mix, is_framed: bool, dice: Dice
) -> SolverDraft:
    """One case. If it `is_framed`, some of its pixels are unknown."""
    longest = min(_FRAMED_TRAIL, longest) if is_framed else longest
    is_laboratory, is_exact = dice.chance(mix.laboratory), dice.chance(mix.true_kernel)
    kind = "grainy" if dice.chance(0.15) else "consumer"
    camera = laboratory_camera(dice) if is_laboratory else draw_kind(CAMERAS, kind, dice)(dice)
    exposure = _exposure(longest, dice)
    if not exposure.trail + exposure.softness + exposure.defocus:  # noise alone: a denoiser's case
        camera, is_exact = Camera(read_noise=dice.log_uniform(0.01, 0.15)), True
    subject = with_subject(exposure) if not (is_exact or mix == LIT) and dice.chance(0.12) else {}
    scene, is_grey = draw_kind(SCENES, dice.choice(mix.scenes), dice), mix.channels == 1 or dice.chance(0.05)
    setup = set_up(
        scene, photos, (side, side), exposure, camera, dice, periodic=True, grey=is_grey, **subject
    )
    kernel = setup.optics.rows(slice(1)).kernels()
    kernel = pad_to(kernel, min(spatial_shape(kernel), _FRAME))
    errors, is_refined = [0.0, 0.0 if mix.true_kernel == 1 else _CAMERA_ERROR], False
    if not is_exact:
        is_refined = mix != LIT and int(extent(kernel)) + 8 <= _LARGEST_ESTIMATE and dice.chance(0.4)
        kernel = _wrong_kernel(kernel[0], longest, dice)[None]
        errors = [0.0, dice.uniform(0.1, 0.7)] if dice.chance(0.15) else [misjudged(1.0, 0.3, dice), 0.0]
    # A kernel from a file seldom comes with the tone curve, and an estimate sometimes with the wrong one.
    is_toned = camera.gamma > 1
    is_toned = is_toned and dice.chance(0.3) if mix.true_kernel == 1 else is_toned != dice.chance(0.15)
    told = [misjudged(1.0, 0.1 if is_laboratory else 0.35, dice), *errors, USUAL_GAMMA if is_toned else 1.0]
    known = _draw_known(side, dice)[None] if is_framed else None
    return SolverDraft(mix, setup, pad_to(kernel, _FRAME), [is_refined], torch.tensor([told]), known)


def real_draft(pair: Pair, side: int, dice: Dice) -> SolverDraft:
    """One case. Its rim is unknown, since it does not wrap around."""
    size = min(LONGEST_FIT, side // 2 - 1 | 1)
    window = registered_window(pair, side, blur_length(pair, dice) / (0.8 * size), size, dice)
    length = int(extent(window.kernel))
    # A blind estimate is worse than a fit to the sharp picture, and has its own habits on each camera.
    kernel, rim = spoil(window.kernel[0], dice.log_uniform(0.04, 0.35), dice)[None], length // 2 + 2
    is_refined = length + 8 <= _LARGEST_ESTIMATE and dice.chance(0.8)
    told = [1.0, misjudged(1.0, 0.3, dice), 0.0, USUAL_GAMMA if dice.chance(0.7) else 1.0]
    known = F.pad(torch.ones(1, 1, side - 2 * rim, side - 2 * rim), (rim,) * 4)
    return SolverDraft(ESTIMATED, window, pad_to(kernel, _FRAME), [is_refined], torch.tensor([told]), known)


def with_subject(exposure: Exposure) -> dict[str, Any]:
    """Settings of `set_up` for a subject with another blur: it moves, or lies at another depth."""
    if exposure.defocus > exposure.trail:
        return {"depth": True}
    return {"objects": 1, "trail": (0.2 * exposure.trail, 1.2 * exposure.trail)}


def _exposure(longest: float, dice: Dice) -> Exposure:
    if longest > _FRAMED_TRAIL and dice.chance(_LONG_SHARE):
        exposure = BLURS[dice.choice(("trail", "swing", "loops"))][1](0.7 * longest, 1.8 * longest, dice)
    else:
        exposure = draw_kind(BLURS, None, dice)(3, longest * dice.uniform(0.4, 1), dice)
    # A trail that lingers at one end needs a frame of twice its length, which a patch may not have.
    while exposure.optics(_FRAME, torch.zeros(1, 2)).size > LARGEST_KERNEL:
        exposure = replace(exposure, trail=0.9 * exposure.trail)
    return replace(exposure, roll=0.0)


def _wrong_kernel(kernel: Tensor, longest: float, dice: Dice) -> Tensor:
    if dice.chance(0.25):
        return estimate_of(kernel, longest, 0.1, dice)
    return spoil(kernel, dice.log_uniform(0.04, 0.35), dice)


@torch.no_grad()
def _refined(estimator: EstimatorNetwork, kind: type[PlainLevel], kernel: Tensor, blurred: Tensor) -> Tensor:
    """What the learned estimator makes of a kernel in two rounds."""
    grey, kernel = luminance(blurred), reframe(kernel, _LARGEST_ESTIMATE)
    level = kind.of(grey, _LARGEST_ESTIMATE, 1.0)
    for _ in range(2):
        kernel = LearnedFit(estimator).fit(level, kernel, LearnedEdges(estimator).edges(level, kernel))
    return pad_to(prune(kernel, 0.005), _FRAME)


def _lights(setup: Setup) -> list[Tensor]:
    rise = setup.noiseless() - setup._replace(scenes=setup.scenes.clamp_max(1)).noiseless()
    trails = ((rise.amax(1, keepdim=True) - _FAINT_TRAIL) / (_STRONG_TRAIL - _FAINT_TRAIL)).clamp(0, 1)
    clipped = (setup.scene() > 1.15).float().expand(-1, 3, -1, -1)
    # The trails are a pixel wider, for the rim that sharpening and JPEG add.
    return [dilate(trails, 1), clipped - opening(clipped, _WIDEST_LAMP)]


def _draw_known(side: int, dice: Dice) -> Tensor:
    """(1, H, W): 0 outside a frame, or under a caption, a cut-out or dead pixels."""
    kind, shape = dice.uniform(0, 1), (side, side)
    if kind < 0.6:
        inside = (torch.arange(side) >= _MARGIN).float().roll(dice.below(side))
        return (inside if dice.chance(0.5) else inside[:, None]).expand(1, side, side)
    if kind < 0.75:
        return (lettering(shape, dice.uniform(14, 40), dice) * rectangle(shape, dice) < 0.05).float()
    if kind < 0.9:
        return (clouds(shape, 4, dice) < dice.uniform(0.3, 1.2)).float()
    return (dice.rand(1, *shape) > dice.log_uniform(0.002, 0.1)).float()
