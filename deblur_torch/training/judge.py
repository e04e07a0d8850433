"""Training the judge on simulated photos, each under several kernels of known merit."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..methods import KernelEstimator
from ..methods.batches import common_frame
from ..ops.colour import luminance
from ..ops.filters import box_mean
from ..ops.kernels import centroid, recentre
from ..ops.spots import disc_kernel, spread
from ..priors.judge import CELL, JudgeNetwork, Opinion, restorations
from ..settings import require_count, require_non_negative
from ..simulate import Camera, Dice, Exposure, draw_scene
from ..simulate.mistakes import aligned
from ..simulate.scenes import wrapped_around
from .cases import estimate_of, laboratory_camera, misjudged, shoot_patch
from .trainee import NetworkTrainee, Photos

_PATCH, _RIM, _OVERLAP = 128, 16, 12
_LONGEST = 32
_LEAST_ERROR = 2e-5  # 47 dB: nobody sees a change below that
_GAINS = (-6.0, 12.0)  # how bad a failure is does not matter


class _Cases(NamedTuple):
    """Photos, each once for each of its rival kernels, and the truth about those."""

    grey: Tensor
    kernel: Tensor
    restored: Tensor
    before: Tensor  # the squared error of each cell
    after: Tensor
    facts: Tensor  # (B, 5): kernel error, softness, tone curve, noise, and whether the blur is uniform


class JudgeTrainee(NetworkTrainee):
    """Each photo gets `rivals` kernels. They are spoiled copies of the true one, which cost little.

    With the chance `estimated`, one is the answer of the `estimator`, whose mistakes look sharper.
    """

    def __init__(self, estimator: KernelEstimator, estimated: float, rivals: int, **shared: Any) -> None:
        super().__init__(**shared)
        require_count(2, rivals=rivals)
        require_non_negative(estimated=estimated)
        self.estimator, self.estimated, self.rivals = estimator, estimated, rivals

    def new_network(self) -> nn.Module:
        return JudgeNetwork()

    def loss(self, photos: Photos, dice: Dice) -> Tensor:
        cases = self._batch(photos, dice)
        opinion = self.network(cases.grey, cases.kernel, cases.restored)
        kernel_error, softness, tone_curve, _, uniform = cases.facts.unbind(1)
        say = cases.before.sqrt() / cases.before.sqrt().mean((2, 3), keepdim=True)

        def misfit(values: Tensor, truth: Tensor, weight: Tensor, beta: float) -> Tensor:
            """Of the cells, and of their mean."""
            cells = (say * F.smooth_l1_loss(values, truth.view(-1, 1, 1, 1).expand_as(values), reduction="none", beta=beta))
            whole = F.smooth_l1_loss(opinion.mean(values), truth, reduction="none", beta=beta)
            return (weight * (whole + 0.5 * cells.mean((1, 2, 3)))).mean()

        local_gain = (10 * (cases.before / cases.after).log10()).clamp(*_GAINS)
        surprise = (opinion.total_gain() - _total_gain(cases)).view(-1, self.rivals)
        terms = [
            0.5 * (say * F.smooth_l1_loss(opinion.gain, local_gain, reduction="none")).mean(),
            0.3 * F.smooth_l1_loss(surprise, torch.zeros_like(surprise)),
            # The order of one photo's rivals matters more than their common level.
            0.7 * F.smooth_l1_loss(surprise, surprise.mean(1, keepdim=True).expand_as(surprise), beta=0.3),
            0.3 * F.smooth_l1_loss(opinion.loss, cases.before.log()),
            3.0 * misfit(opinion.kernel_error, kernel_error, uniform, 0.2),
            0.8 * misfit(opinion.softness, softness, uniform, 0.3),
            0.5 * F.binary_cross_entropy_with_logits(opinion.mean(opinion.tone_curve), tone_curve),
            0.5 * self._noise_misfit(self.network, cases).abs().mean(),
        ]
        return torch.stack(terms).sum()

    @torch.no_grad()
    def validate(self, photos: Photos, dice: Dice) -> dict[str, float]:
        rows = []
        for _ in range(0, self.validation_cases, self.batch):
            cases = self._batch(photos, dice)
            opinion: Opinion = self.average(cases.grey, cases.kernel, cases.restored)
            guess, truth = (gain.view(-1, self.rivals) for gain in (opinion.total_gain(), _total_gain(cases)))
            misses = {
                "gain_error": (guess - truth).abs(),
                "regret": truth.amax(1, keepdim=True) - truth.gather(1, guess.argmax(1, keepdim=True)),
                "kernel_error": (opinion.mean(opinion.kernel_error) - cases.facts[:, 0]).abs(),
                "softness_error": (opinion.mean(opinion.softness) - cases.facts[:, 1]).abs(),
                "noise_error": self._noise_misfit(self.average, cases).abs(),
            }
            rows.append({name: float(values.mean()) for name, values in misses.items()})
        return {name: sum(row[name] for row in rows) / len(rows) for name in rows[0]}

    def _noise_misfit(self, network: Any, cases: _Cases) -> Tensor:
        firsts = slice(None, None, self.rivals)
        return (network.noise(cases.grey[firsts]).flatten() / cases.facts[firsts, 3].clamp_min(1e-3)).log()

    def _batch(self, photos: Photos, dice: Dice) -> _Cases:
        columns = zip(*(self._cases(photos, dice) for _ in range(self.batch)), strict=True)
        joined = (common_frame(parts) if parts[0].ndim == 3 else torch.cat(parts) for parts in columns)
        return _Cases(*(part.to(self.device) for part in joined))

    def _cases(self, photos: Photos, dice: Dice) -> _Cases:
        camera, exposure, side = _camera(dice), _exposure(dice), _PATCH + 2 * _RIM + _OVERLAP
        scene = wrapped_around(draw_scene(photos, (side, side), dice, text=0.12), _OVERLAP)
        layered = exposure.trail + exposure.defocus > 0 and dice.chance(0.12)
        shot = shoot_patch(camera, scene, exposure, dice, layered)
        blurred, sharp = luminance(torch.stack([shot.blurred, shot.sharp])).split(1)
        guesses = [_guess(shot.kernel, exposure, dice) for _ in range(self.rivals)]
        if dice.chance(self.estimated):
            size = round(min(31, max(9, misjudged(shot.kernel.shape[-1], 0.3, dice)))) | 1
            noise = min(0.1, misjudged(shot.noise, 0.5, dice))
            guesses[0] = self.estimator.with_settings(kernel_size=size, noise=noise)(blurred)[0]
        moved, errors = zip(*(aligned(guess, shot.kernel) for guess in guesses), strict=True)
        kernel = common_frame([own[None] for own in moved])
        # An estimate comes centred, so its result lies off the sharp image.
        shifts, kernel = centroid(kernel).round().long().tolist(), recentre(kernel)
        inside = (..., slice(_RIM, -_RIM), slice(_RIM, -_RIM))
        truths = torch.cat([sharp.roll(shift, (2, 3)) for shift in shifts])[inside]
        grey = blurred[inside].expand_as(truths)
        # The judge sees the borders ring, as it will in use; the labels come from the whole photo.
        after = _cell_errors(restorations(blurred, kernel)[:, :2][inside].clamp(0, 1) - truths)
        after = after.take_along_dim(after.sum((2, 3), keepdim=True).argmin(1, keepdim=True), 1)
        before = _cell_errors((blurred - sharp)[inside]).expand_as(after)
        common = [math.log(0.5 + float(spread(shot.kernel))), camera.gamma > 1, shot.noise, not layered]
        facts = torch.tensor([[error, *common] for error in errors])
        return _Cases(grey, kernel, restorations(grey[:1], kernel), before, after, facts)


def _camera(dice: Dice) -> Camera:
    camera = laboratory_camera(dice) if dice.chance(0.25) else Camera.draw(dice)
    return camera.reduced(dice.uniform(2, 6)) if dice.chance(0.3) else camera


def _exposure(dice: Dice) -> Exposure:
    exposure = replace(Exposure.draw(dice, _LONGEST), roll=0.0)
    if dice.chance(0.13):  # a sharp photo
        return Exposure(exposure.path, softness=dice.uniform(0.1, 0.5) if dice.chance(0.4) else 0.0)
    return exposure


def _guess(kernel: Tensor, exposure: Exposure, dice: Dice) -> Tensor:
    if exposure.defocus and dice.chance(0.4):
        radius = min(misjudged(exposure.defocus, 0.25, dice), _LONGEST / 3)
        return disc_kernel(torch.tensor([radius]), 2 * math.ceil(1.3 * radius) + 3, dice.uniform(1, 1 + radius / 2))[0]
    if kernel.shape[-1] > 5 and dice.chance(0.05):
        return kernel
    return estimate_of(kernel, _LONGEST, 0.2 if exposure.trail + exposure.defocus else 0.7, dice)


def _cell_errors(difference: Tensor) -> Tensor:
    return F.avg_pool2d(box_mean(F.avg_pool2d(difference.square(), CELL // 2), 1), 2) + _LEAST_ERROR


def _total_gain(cases: _Cases) -> Tensor:
    return (10 * (cases.before.sum((1, 2, 3)) / cases.after.sum((1, 2, 3))).log10()).clamp(*_GAINS)
