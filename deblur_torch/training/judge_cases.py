"""The judge's training cases: features and measured gains of simulated photos under rival blurs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..blur import Blur, Grid
from ..blur.kernels import fitted_frame
from ..evaluation.alignment import align
from ..methods import KernelEstimator, Problem
from ..methods.auto.candidates import cleaned
from ..methods.auto.method import Auto
from ..methods.decision.patches import Patches, length_of, steps_for
from ..nonblind import Deconvolver
from ..ops.fourier import spatial_shape
from ..ops.kernels import delta_kernel, reframe
from ..ops.spots import spread
from ..ops.tone import USUAL_GAMMA
from ..priors.estimator_networks import EstimatorNetwork
from ..priors.evidence import noise_features
from ..simulate import Camera, Dice, Exposure, Shot
from ..simulate.kinds import BLURS, CAMERAS, SCENES, draw_kind, shoot_window
from ..simulate.mistakes import LARGEST_KERNEL
from .cases import estimate_of, misjudged
from .kernel_loss import kernel_errors
from .trainee import Photos

PATCHES = 4  # of each photo and rival
_MIN_ERROR = 5e-5  # 43 dB: nobody sees a change below that
_SHARP = 0.9  # pixels of `spread`: a good lens in focus
_RIM = 6  # pixels at a patch's edge, which its alignment needs


class Setting(NamedTuple):
    share: float
    sides: tuple[int, int]
    trail: tuple[float, float]
    roll: float = 0.0  # the most, over the trail
    whole_pool: bool = True  # or else one start alone, which costs far less


# Small photos are cheap, and fail more often. The larger ones have room for a roll, and for long trails.
_SETTINGS = (
    Setting(0.44, (128, 144), (3.0, 26.0), whole_pool=False),
    Setting(0.30, (144, 166), (3.0, 30.0)),
    Setting(0.08, (282, 300), (6.0, 28.0), roll=1.1),
    Setting(0.10, (200, 248), (28.0, 64.0), roll=0.2, whole_pool=False),
    Setting(0.08, (248, 278), (30.0, 80.0), roll=0.3),
)


class JudgeCases(NamedTuple):
    """A row for each photo. The first three have (rivals, PATCHES) in each."""

    features: Tensor
    errors: Tensor  # of the photo and of the result, and the mean product of the two, in a last dimension
    kernel_error: Tensor
    tone_views: Tensor  # (2, features), of the first rival
    traces: Tensor  # of hidden noise
    noise_excess: Tensor
    sharp: Tensor
    tone_curve: Tensor

    @property
    def tone_evidence(self) -> tuple[Tensor, Tensor, Tensor]:
        return self.tone_views[:, 0], self.tone_views[:, 1], self.traces

    @classmethod
    def joined(cls, parts: Sequence["JudgeCases"]) -> "JudgeCases":
        return cls(*map(torch.cat, zip(*parts, strict=True)))


class Examiner(NamedTuple):
    """The sources of the rival blurs, and the solver that measures their gains."""

    pool: Auto
    other: KernelEstimator  # stands for the papers' methods, whose mistakes are of another kind
    solver: Deconvolver
    estimator: EstimatorNetwork
    rivals: int

    @torch.no_grad()
    def case(self, photos: Photos, dice: Dice) -> JudgeCases:
        shares = torch.tensor([setting.share for setting in _SETTINGS])
        setting = _SETTINGS[int(torch.multinomial(shares, 1, generator=dice.generator))]
        shot, camera = _shoot(photos, setting, dice)
        problem, is_sharp = self.pool.prepare(shot.blurred[None]), float(spread(shot.kernel)) < _SHARP
        problem = replace(problem, noise=problem.noise * misjudged(1.0, 0.15, dice))
        # A sharp photo should come back as it is, grain and all.
        truth = (shot.blurred if is_sharp else shot.sharp)[None]
        blurs = self._rivals(problem, shot, setting, dice)
        gamma = torch.tensor([USUAL_GAMMA]) if (camera.gamma > 1) != dice.chance(0.05) else None
        steps, rows = steps_for([length_of(blur) for blur in blurs]), []
        for blur, step in zip(blurs, steps, strict=True):
            patches = Patches.of(problem.image, step).best(PATCHES)
            wrong = _kernel_errors(patches, blur, shot)
            told = torch.full((1, 1, 1, 1), min(1.0, max(0.08, misjudged(float(wrong.mean()), 0.2, dice))))
            result = self.solver(problem.image, replace(blur, gamma=gamma, error=told))
            features = self.pool.judge.evidence(patches, problem.noise, [blur], self.estimator)[0]
            rows.append(
                [_filled(part) for part in (features, _errors(patches, problem.image, result, truth), wrong)]
            )
        # The tone curve is also asked for before any blur is known.
        blur = blurs[0] if dice.chance(0.7) else fitted_frame(delta_kernel(1, problem.grey))
        patches = Patches.of(problem.image, steps_for([length_of(blur)])[0]).best(1)
        views = self.pool.judge.tone_evidence(patches, problem.noise, blur)[:, 0]
        cut = [0, 0] if dice.chance(0.75) else [dice.below(8), dice.below(8)]  # cropping moves JPEG's grid
        white, traces = noise_features(shot.blurred.roll(cut, (1, 2)).mean(0)[None, None])
        facts = torch.tensor([math.log(max(shot.noise, 1e-3) / float(white)), is_sharp, camera.gamma > 1])
        features, errors, wrong = (torch.stack(parts)[None] for parts in zip(*rows, strict=True))
        return JudgeCases(features, errors, wrong, views[None], traces, *facts[:, None])

    def _rivals(self, problem: Problem, shot: Shot, setting: Setting, dice: Dice) -> list[Blur]:
        """The pool's winner and others of its candidates, then other kinds of mistake."""
        size = min(
            problem.kernel_size,
            round(misjudged(length_of(fitted_frame(shot.kernel[None])) + 9, 0.25, dice)) | 1,
        )
        if setting.whole_pool:
            best, *others = (choice.blur for choice in self.pool.search(problem).ranked)
            order = (torch.arange(len(others)) * dice.rand(len(others))).argsort().tolist()
            blurs = [best, *(others[place] for place in order)][: self.rivals - 1]
        else:
            sizes = size, min(problem.kernel_size, round(size * dice.log_uniform(0.6, 6)) | 1)
            found = (
                self.pool.loop.fit(replace(problem, kernel_size=max(7, choice))).kernel for choice in sizes
            )
            blurs = [fitted_frame(cleaned(kernel)) for kernel in found]
        if len(blurs) < self.rivals and size < 45 and dice.chance(0.6):
            blurs.append(fitted_frame(self.other.fit(replace(problem, kernel_size=max(7, size))).kernel))
        if len(blurs) < self.rivals and dice.chance(0.1):
            blurs.append(fitted_frame(delta_kernel(1, problem.grey)))
        while len(blurs) < self.rivals:
            base = shot.kernel if shot.kernel.shape[-1] > 5 and dice.chance(0.7) else blurs[0].kernel[0]
            base = reframe(base[None], min(base.shape[-1], LARGEST_KERNEL - 8))[0]
            blurs.append(fitted_frame(estimate_of(base, min(problem.kernel_size, 48), 0.3, dice)[None]))
        return blurs


def _shoot(photos: Photos, setting: Setting, dice: Dice) -> tuple[Shot, Camera]:
    shape = (round(dice.uniform(*setting.sides)), round(dice.uniform(*setting.sides)))
    # Not every large photo has a long blur, or the judge would trust any long kernel.
    trail = dice.log_uniform(*(setting.trail if dice.chance(0.75) else (3.0, 20.0)))
    exposure = draw_kind(BLURS, None, dice)(trail, trail, dice)
    exposure = replace(exposure, roll=exposure.trail * setting.roll * dice.uniform(0, 1))
    exposure = replace(exposure, focal_length=dice.log_uniform(0.8, 2.0)) if setting.roll else exposure
    if not setting.roll and dice.chance(0.17):
        exposure = Exposure(exposure.path, softness=dice.uniform(0.1, 0.5) * dice.chance(0.4))
    camera = draw_kind(CAMERAS, "grainy" if dice.chance(0.08) else None, dice)(dice)
    scene = draw_kind(SCENES, "photo" if dice.chance(0.15) else None, dice)
    layered = exposure.trail + exposure.defocus > 0 and dice.chance(0.12)
    return shoot_window(scene, photos, shape, exposure, camera, dice, layered=layered), camera


def _kernel_errors(patches: Patches, blur: Blur, shot: Shot) -> Tensor:
    """(n,): ‖k − truth‖ / ‖truth‖ in each patch, as the solver is told it; 1 at most."""
    found, true = (
        model.on_grid(patches.grid)[0].flatten(0, 1)[patches.cells]
        for model in (blur, Grid(shot.kernels[None]))
    )
    return kernel_errors(found, true, 2**0.5)[1].sqrt().clamp_max(1)


def _errors(patches: Patches, photo: Tensor, result: Tensor, sharp: Tensor) -> Tensor:
    """(n, 3), at full size and after the best shift of each patch."""
    rows = []
    for window in patches.windows(spatial_shape(photo)):
        reach = min(3 * _RIM, max(_RIM, round(_RIM * patches.step)))
        before, after = (
            torch.sub(*align(image[window][0].clamp(0, 1), sharp[window][0], reach, reach - 1))
            for image in (photo, result)
        )
        rows.append(torch.stack([(before * before).mean(), (after * after).mean(), (before * after).mean()]))
    return torch.stack(rows) + _MIN_ERROR


def _filled(rows: Tensor) -> Tensor:
    """Repeated until there are `PATCHES`."""
    return rows[torch.arange(PATCHES) % len(rows)]
