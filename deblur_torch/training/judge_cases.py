"""The judge's training cases: features and measured gains of simulated photos under rival blurs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..blur import Blur
from ..blur.kernels import fitted_frame
from ..evaluation.alignment import align
from ..methods import KernelEstimator, Problem
from ..methods.auto.candidates import cleaned
from ..methods.auto.method import Auto
from ..methods.decision.patches import JudgePatches, length_of, steps_for
from ..networks.judge_features import noise_features
from ..nonblind import Deconvolver
from ..ops.fourier import spatial_shape
from ..ops.kernels import delta_kernel, reframe
from ..ops.spots import gaussian_blur, spread
from ..ops.tone import USUAL_GAMMA
from ..simulate import Camera, Dice, Exposure, Shot
from ..simulate.camera import with_film_grain
from ..simulate.drawing import set_up
from ..simulate.graphics import draw_graphic
from ..simulate.kinds import BLURS, CAMERAS, SCENES, SceneMaker, draw_kind
from ..simulate.mistakes import LARGEST_KERNEL, estimate_of, misjudged, spoil
from .kernel_loss import kernel_errors
from .solver_cases import with_subject
from .trainee import Photos

PATCHES = 4  # of each photo and rival
_METERED = 8  # photos of a case for the meters of noise and tone, which need no pool and no solver
_MIN_ERROR = 5e-5  # 43 dB: nobody sees a change below that
_SHARP = 0.9  # pixels of `spread`: a good lens in focus
_RIM = 6  # pixels at a patch's edge, which its alignment needs


class Setting(NamedTuple):
    share: float
    sides: tuple[int, int]
    trail: tuple[float, float]
    roll: float = 0.0  # the most, over the trail
    whole_pool: bool = True  # or else one start alone, which costs far less
    subject: float = 0.12  # the chance of a subject that moves, or lies at another depth
    defocused: float = 0.0  # the chance of a disc, beyond its share among all blurs
    still: float = 0.17  # the chance of no blur
    graphic: float = 0.05  # the chance of a pattern that fills the frame


# Small photos are cheap and give more failures; larger ones have room for roll and long trails. Trails stop
# at 88 px: trained on longer ones, the judge mistakes a real scene's straight lines for blur.
_SETTINGS = (
    Setting(0.30, (120, 166), (3.0, 26.0), whole_pool=False),
    Setting(0.36, (152, 166), (3.0, 30.0)),
    Setting(0.12, (224, 276), (6.0, 45.0)),
    Setting(0.12, (282, 310), (5.0, 36.0), roll=1.1, still=0.0),
    Setting(0.05, (230, 276), (28.0, 64.0), roll=0.2, whole_pool=False, still=0.0),
    Setting(0.05, (264, 278), (36.0, 88.0), roll=0.3, still=0.0),
    Setting(0.14, (190, 300), (5.0, 36.0), subject=1.0, defocused=0.35),
    Setting(0.42, (130, 260), (4.0, 26.0), still=0.85, graphic=0.7),
)
_METER_SETTINGS = (_SETTINGS[0], Setting(1.0, (200, 300), (4.0, 40.0), subject=0.0, still=0.1))


class JudgeCases(NamedTuple):
    """A row for each photo. The first three have (rivals, PATCHES) in each, and the last four `_METERED`."""

    features: Tensor
    errors: Tensor  # of the photo and of the result, and the mean product of the two, in a last dimension
    kernel_error: Tensor
    sharp: Tensor
    tone_views: Tensor  # (2, features)
    traces: Tensor  # of hidden noise
    noise_excess: Tensor
    tone_curve: Tensor

    @property
    def tone_evidence(self) -> tuple[Tensor, Tensor, Tensor]:
        """A row for each metered photo."""
        as_stored, in_light = self.tone_views.flatten(0, 1).unbind(1)
        return as_stored, in_light, self.traces.flatten(0, 1)


class Examiner(NamedTuple):
    """The sources of the rival blurs, and the solver that measures their gains."""

    pool: Auto
    blur_choice: nn.Module
    other: KernelEstimator  # stands for the papers' methods, whose mistakes are of another kind
    solver: Deconvolver
    rivals: int

    @torch.no_grad()
    def case(self, photos: Photos, dice: Dice) -> JudgeCases:
        setting = _SETTINGS[dice.weighted([setting.share for setting in _SETTINGS])]
        (shot, camera, is_sharp), judge = _shoot(photos, setting, dice), self.pool.judge
        problem = self.pool.prepare(shot.blurred[None])
        problem = replace(problem, noise=problem.noise * misjudged(1.0, 0.15, dice))
        # A sharp photo should come back as it is, grain and all.
        truth = (shot.blurred if is_sharp else shot.sharp)[None]
        blurs = self._rivals(problem, shot, setting, dice)
        gamma = torch.tensor([USUAL_GAMMA]) if (camera.gamma > 1) != dice.chance(0.05) else None
        steps, rows = steps_for([length_of(blur) for blur in blurs]), []
        for blur, step in zip(blurs, steps, strict=True):
            patches = JudgePatches.of(problem.image, step).best(PATCHES)
            wrong = _kernel_errors(patches, blur, shot)
            features = judge.evidence(patches, problem.noise, [blur])[0]
            # In use the solver gets the judge's estimate of this error. Its geometric mean with the true
            # error stands for the estimate of the judge that is being trained.
            guess = float((wrong.mean() * judge.network(features).kernel_error.mean()).sqrt())
            told = torch.full((1, 1, 1, 1), min(1.0, max(0.08, guess)))
            result = self.solver(problem.image, replace(blur, gamma=gamma, error=told))
            rows.append(
                [_filled(part) for part in (features, _errors(patches, problem.image, result, truth), wrong)]
            )
        metered = [self._metered(shot, camera, blurs[0], dice)]
        for _ in range(_METERED - 1):
            shot, camera, _ = _shoot(photos, dice.choice(_METER_SETTINGS), dice)
            shot = with_film_grain(shot, dice) if dice.chance(0.25) else shot
            estimate = spoil(shot.kernel, dice.log_uniform(0.05, 0.5), dice)
            metered.append(self._metered(shot, camera, fitted_frame(estimate[None]), dice))
        return JudgeCases._make([*_columns(rows), torch.tensor([float(is_sharp)]), *_columns(metered)])

    def _metered(self, shot: Shot, camera: Camera, blur: Blur, dice: Dice) -> list[Tensor]:
        """The evidence and the truth about one photo's tone curve and noise."""
        image, judge = shot.blurred[None], self.pool.judge
        # The tone curve is also asked for before any blur is known.
        blur = blur if dice.chance(0.75) else fitted_frame(delta_kernel(1, image))
        patches = JudgePatches.of(image, steps_for([length_of(blur)])[0]).best(1)
        views = judge.tone_evidence(patches, judge.noise(image), blur)[:, 0]
        cut = [0, 0] if dice.chance(0.75) else [dice.below(8), dice.below(8)]  # cropping moves JPEG's grid
        white, traces = noise_features(image.roll(cut, (2, 3)).mean(1, keepdim=True))
        facts = torch.tensor([math.log(max(shot.noise, 1e-3) / float(white)), camera.gamma > 1])
        return [views, traces[0], *facts]

    def _rivals(self, problem: Problem, shot: Shot, setting: Setting, dice: Dice) -> list[Blur]:
        """The pool's winner and others of its candidates, then other kinds of mistake."""
        size = min(
            problem.kernel_size,
            round(misjudged(length_of(fitted_frame(shot.kernel[None])) + 9, 0.25, dice)) | 1,
        )
        if setting.whole_pool:
            best, *others = (
                choice.blur
                for choice in self.pool.search(replace(problem, blur_choice=self.blur_choice)).ranked
            )
            order = (torch.arange(len(others)) * dice.rand(len(others))).argsort().tolist()
            blurs = [best, *(others[place] for place in order)][: self.rivals - 1 - dice.below(2)]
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
            # A large photo gives a better kernel than these small ones do.
            kernel = (
                spoil(base, dice.log_uniform(0.04, 0.2), dice)
                if dice.chance(0.3)
                else estimate_of(base, min(problem.kernel_size, 48), 0.3, dice)
            )
            blurs.append(fitted_frame(kernel[None]))
        return blurs


def _shoot(photos: Photos, setting: Setting, dice: Dice) -> tuple[Shot, Camera, bool]:
    """A photo, its camera, and whether it is sharp."""
    shape = (round(dice.uniform(*setting.sides)), round(dice.uniform(*setting.sides)))
    # Some large photos get short blurs, so that a photo's size does not predict its kernel's length.
    trail = dice.log_uniform(*(setting.trail if dice.chance(0.75) else (3.0, 20.0)))
    has_depth = setting.defocused > 0 and dice.chance(setting.defocused)
    exposure = draw_kind(BLURS, "disc" if has_depth else None, dice)(trail, trail, dice)
    exposure = replace(exposure, roll=exposure.trail * setting.roll * dice.uniform(0, 1))
    exposure = replace(exposure, focal_length=dice.log_uniform(0.8, 2.0)) if setting.roll else exposure
    if is_still := dice.chance(setting.still):
        exposure = Exposure(exposure.path, softness=dice.uniform(0.1, 0.9) * dice.chance(0.5))
    camera = draw_kind(CAMERAS, "grainy" if dice.chance(0.08) else None, dice)(dice)
    if dice.chance(0.08):  # a raw file in good light: fine detail is not hidden noise
        camera = Camera(2.2 if dice.chance(0.5) else 1.0, shot_noise=dice.log_uniform(0.001, 0.006))
    scene = draw_kind(SCENES, "photo" if dice.chance(0.15) else None, dice)
    if dice.chance(setting.graphic):
        scene = draw_graphic(dice, not is_still or dice.chance(0.65))
        camera = Camera() if dice.chance(0.4) else camera  # drawn, not photographed
    if exposure.trail and dice.chance(0.14):  # a frame at the camera's own size, where no lens is crisp
        exposure = replace(exposure, softness=dice.uniform(0.7, 1.6))
        camera, scene = CAMERAS["grainy"][1](dice), _softened(scene, dice.uniform(0.5, 1.2))
    has_subject = exposure.trail + exposure.defocus > 0 and dice.chance(setting.subject)
    setup = set_up(
        scene, photos, shape, exposure, camera, dice, **(with_subject(exposure) if has_subject else {})
    )
    shot = setup.render()[0]
    return shot, camera, is_still or (not has_subject and float(spread(shot.kernel)) < _SHARP)


def _softened(scene: SceneMaker, sigma: float) -> SceneMaker:
    return lambda *arguments: gaussian_blur(scene(*arguments)[None], sigma)[0]


def _kernel_errors(patches: JudgePatches, blur: Blur, shot: Shot) -> Tensor:
    """(n,): ‖k − truth‖ / ‖truth‖ in each patch, as the solver is told it; 1 at most."""
    found, true = (model.on_grid(patches.grid)[0].flatten(0, 1)[patches.cells] for model in (blur, shot.blur))
    return kernel_errors(found, true, 2**0.5)[1].sqrt().clamp_max(1)


def _errors(patches: JudgePatches, photo: Tensor, result: Tensor, sharp: Tensor) -> Tensor:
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


def _columns(rows: Sequence[Sequence[Tensor]]) -> list[Tensor]:
    """(1, rows, ...) each."""
    return [torch.stack(parts)[None] for parts in zip(*rows, strict=True)]


def _filled(rows: Tensor) -> Tensor:
    """Repeated until there are `PATCHES`."""
    return rows[torch.arange(PATCHES) % len(rows)]
