"""What the learned solver is trained on: periodic patches of every kind, often with wrong kernels.

A worker draws a `SolverDraft`, and the training device makes a batch of `SolverCases` from it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..methods.steps.learned_edges import LearnedEdges
from ..methods.steps.learned_fit import LearnedFit
from ..ops.colour import luminance
from ..ops.filters import dilate, opening
from ..ops.fourier import spatial_shape
from ..ops.kernels import centroid, extent, prune, reframe, resample_kernel
from ..ops.registration import rolled
from ..ops.tone import USUAL_GAMMA
from ..priors.estimator_networks import EstimatorNetwork
from ..simulate import Camera, Dice, Exposure, Setup
from ..simulate.drawing import set_up
from ..simulate.kinds import BLURS, CAMERAS, SCENES, draw_kind, laboratory_camera
from ..simulate.mistakes import LARGEST_KERNEL, aligned, estimate_of, misjudged, spoil
from ..simulate.pages import lettering
from ..simulate.patterns import clouds, rectangle
from ..simulate.sensor import on_some
from .estimator_cases import PeriodicLevel
from .pairs import Pair
from .registered import LONGEST_FIT, blur_length, registered_window
from .trainee import Photos

FRAMED_TRAIL = 24  # a patch with unknown pixels has a shorter trail, so that most of it is seen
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
# Grey takes a shorter way through the network.
ESTIMATED_GREY, EXACT_GREY = ESTIMATED._replace(channels=1, laboratory=0.5), EXACT._replace(channels=1)
LIT = Mix(("lamps", "lamps", "lamps", "glints", "glints", "neon", "foliage", "photo", "text"), 0.1, 0.15)


class SolverCases(NamedTuple):
    """Pictures (B, C, H, W), and what the solver is told about them, which is about as wrong as in use."""

    blurred: Tensor
    sharp: Tensor
    kernel: Tensor  # (B, s, s)
    noise: Tensor  # (B,)
    kernel_error: Tensor
    gamma: Tensor
    known: Tensor  # (B, 1, H, W)


class SolverDraft(NamedTuple):
    mix: Mix
    setup: Setup
    kernel: Tensor  # (B, s, s): true or spoiled
    is_refined: tuple[bool, ...]  # whether the learned estimator goes on from that kernel
    errors: Tensor  # (B, 3): factors on the true noise and on the kernel's error, or else a fixed error
    gamma: Tensor
    known: Tensor

    @classmethod
    def stack(cls, drafts: Sequence["SolverDraft"]) -> "SolverDraft":
        mixes, setups, kernels, is_refined, *rest = zip(*drafts, strict=True)
        return cls(
            mixes[0], Setup.stack(setups), torch.cat(kernels), sum(is_refined, ()), *map(torch.cat, rest)
        )

    def render(self, estimator: EstimatorNetwork | None) -> tuple[SolverCases, Tensor | None]:
        """The cases; and for the mix `LIT`, (B, 1 + C, H, W) the trails of lights and the small lights."""
        shots, (noise_factor, error_factor, error) = self.setup.render(), self.errors.T
        pictures, kernel = [shots.blurred, *([self._trails()] if self.mix == LIT else [])], self.kernel
        if estimator is not None:
            kernel = on_some(self.is_refined, lambda *some: _refined(*some, estimator), kernel, shots.blurred)
        if self.mix.true_kernel < 1:
            kernel, measured = aligned(kernel, _framed(shots.kernels[:, 0, 0]))
            error = torch.where(error_factor > 0, (error_factor * measured).clamp(_CAMERA_ERROR, 1), error)
            # An estimate comes centred, so it is the photo that lies off the sharp image.
            centre = centroid(kernel).round()
            pictures = [rolled(picture, -centre) for picture in pictures]
            kernel = resample_kernel(kernel, LARGEST_KERNEL, centre=centre)
        blurred, sharp = (part.expand(-1, self.mix.channels, -1, -1) for part in (pictures[0], shots.sharp))
        cases = SolverCases(blurred, sharp, kernel, shots.noise * noise_factor, error, self.gamma, self.known)
        if self.mix != LIT:
            return cases, None
        clipped = (self.setup.scene() > 1.15).float().expand_as(sharp)
        return cases, torch.cat([pictures[1], clipped - opening(clipped, _WIDEST_LAMP)], 1)

    def _trails(self) -> Tensor:
        """(B, 1, H, W): 1 on the trails of lights that are brighter than white."""
        unlit = self.setup._replace(scenes=self.setup.scenes.clamp_max(1))
        rise = (self.setup.noiseless() - unlit.noiseless()).amax(1, keepdim=True)
        # A pixel wider, for the rim that sharpening and JPEG add.
        return dilate(((rise - _FAINT_TRAIL) / (_STRONG_TRAIL - _FAINT_TRAIL)).clamp(0, 1), 1)


def draw_draft(photos: Photos, known: Tensor, longest: float, mix: Mix, dice: Dice) -> SolverDraft:
    """One case, of the shape of `known` (1, H, W)."""
    is_laboratory, is_exact = dice.chance(mix.laboratory), dice.chance(mix.true_kernel)
    kind = "grainy" if dice.chance(0.15) else "consumer"
    camera = laboratory_camera(dice) if is_laboratory else draw_kind(CAMERAS, kind, dice)(dice)
    exposure = _exposure(longest, dice)
    if not exposure.trail + exposure.softness + exposure.defocus:  # noise alone: a denoiser's case
        camera, is_exact = Camera(read_noise=dice.log_uniform(0.01, 0.15)), True
    subject = with_subject(exposure) if not (is_exact or mix == LIT) and dice.chance(0.12) else {}
    scene, is_grey = draw_kind(SCENES, dice.choice(mix.scenes), dice), mix.channels == 1 or dice.chance(0.05)
    shape = spatial_shape(known)
    setup = set_up(scene, photos, shape, exposure, camera, dice, periodic=True, grey=is_grey, **subject)
    kernel = setup.optics.rows(slice(1)).kernels()
    kernel = _framed(kernel, min(kernel.shape[-1], LARGEST_KERNEL))
    errors, is_refined = [0.0, 0.0 if mix.true_kernel == 1 else _CAMERA_ERROR], False
    if not is_exact:
        is_refined = mix != LIT and int(extent(kernel)) + 8 <= _LARGEST_ESTIMATE and dice.chance(0.4)
        kernel = _wrong_kernel(kernel[0], longest, dice)[None]
        errors = [0.0, dice.uniform(0.1, 0.7)] if dice.chance(0.15) else [misjudged(1.0, 0.3, dice), 0.0]
    # A kernel from a file seldom comes with the tone curve, and an estimate sometimes with the wrong one.
    is_toned = camera.gamma > 1
    is_toned = is_toned and dice.chance(0.3) if mix.true_kernel == 1 else is_toned != dice.chance(0.15)
    told = torch.tensor([[misjudged(1.0, 0.1 if is_laboratory else 0.35, dice), *errors]])
    return SolverDraft(mix, setup, _framed(kernel), (is_refined,), told, _gamma(is_toned), known[None])


def real_case(pair: Pair, side: int, dice: Dice) -> SolverCases:
    """One case, whose noise is still to be measured. Its rim is unknown, since it does not wrap around."""
    size = min(LONGEST_FIT, side // 2 - 1 | 1)
    zoom = min(max(1.0, blur_length(pair, dice) / (0.8 * size)), min(spatial_shape(pair.sharp)) / side)
    blurred, sharp, kernel = registered_window(pair, side, zoom, size, dice)
    assert kernel is not None
    known = F.pad(torch.ones(1, 1, *[side - 2 * (rim := int(extent(kernel)) // 2 + 2)] * 2), (rim,) * 4)
    if dice.chance(0.5):  # a blind estimate is worse than a fit to the sharp picture
        kernel = aligned(spoil(kernel[0], dice.log_uniform(0.04, 0.35), dice)[None], kernel)[0]
    error = torch.tensor([dice.uniform(0.1, 0.5)])
    return SolverCases(
        blurred, sharp, _framed(kernel), torch.zeros(1), error, _gamma(dice.chance(0.7)), known
    )


def with_subject(exposure: Exposure) -> dict:
    """Settings of `set_up` for a subject with another blur: it moves, or lies at another depth."""
    if exposure.defocus > exposure.trail:
        return {"depth": True}
    return {"objects": 1, "trail": (0.2 * exposure.trail, 1.2 * exposure.trail)}


def _exposure(longest: float, dice: Dice) -> Exposure:
    if longest > FRAMED_TRAIL and dice.chance(_LONG_SHARE):
        exposure = BLURS[dice.choice(("trail", "swing", "loops"))][1](0.7 * longest, 1.8 * longest, dice)
    else:
        exposure = draw_kind(BLURS, None, dice)(3, longest * dice.uniform(0.4, 1), dice)
    # A trail that lingers at one end needs a frame of twice its length, which a patch may not have.
    while exposure.optics((LARGEST_KERNEL,) * 2, torch.zeros(1, 2)).size > LARGEST_KERNEL:
        exposure = replace(exposure, trail=0.9 * exposure.trail)
    return replace(exposure, roll=0.0)


def _wrong_kernel(kernel: Tensor, longest: float, dice: Dice) -> Tensor:
    if dice.chance(0.25):
        return estimate_of(kernel, longest, 0.1, dice)
    return spoil(kernel, dice.log_uniform(0.04, 0.35), dice)


@torch.no_grad()
def _refined(kernel: Tensor, blurred: Tensor, estimator: EstimatorNetwork) -> Tensor:
    """What the learned estimator makes of a kernel in two rounds."""
    grey, kernel = luminance(blurred), reframe(kernel, _LARGEST_ESTIMATE)
    level = PeriodicLevel.of(grey, _LARGEST_ESTIMATE, 1.0)
    for _ in range(2):
        kernel = LearnedFit(estimator).fit(level, kernel, LearnedEdges(estimator).edges(level, kernel))
    return _framed(prune(kernel, 0.005))


def _framed(kernels: Tensor, size: int = LARGEST_KERNEL) -> Tensor:
    return F.pad(kernels, ((size - kernels.shape[-1]) // 2,) * 4)


def _gamma(is_toned: bool) -> Tensor:
    return torch.tensor([USUAL_GAMMA if is_toned else 1.0])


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
