"""Whether to act on a blur, where, and with what chance of success."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...blur import Blur, Uniform
from ...blur.parametric import Parametric
from ...ops.colour import luminance
from ...ops.filling import on_known_pixels
from ...ops.kernels import extent, reframe, support_bounds
from ...ops.tone import USUAL_GAMMA
from ...settings import require_non_negative
from ..batches import Group, in_groups, join, split
from ..models import HEAVY_NOISE
from ..problem import Estimate, Problem
from .judging import LONGEST, Assessment, FittedJudge

_CAUSES = "The blur may vary (movement, depth), or the photo be too small, plain or noisy to tell"
_SHARP = "the photo looks sharp already, so it is left as it is"
_UNEXPLAINED = f"no single kernel explains this photo, so it is left as it is. {_CAUSES}"
_PARTLY = "no single kernel explains all of this photo, so {:.0%} of it is left as it is"
_SHARP_IN_PART = "part of the photo is in focus and no kernel clearly helps the rest, so it is left as it is"
_ANOTHER = "{:.0%} of the photo has another blur, and is restored only gently: region= chooses the part"
_REGION_ALONE = "the rest of the photo does not have this blur, so it is left as it is"
_DOUBT = "low confidence ({:.2f}): no single kernel explains this blur well. " + _CAUSES
CLEAR_GAIN, GAIN_DESPITE_SHARP = 1.0, 1.5  # dB
_MENTIONED = 0.15  # of the frame
_LOUDEST = 3.0  # dB
_RIGHT, _WRONG = 0.2, 0.45  # kernel errors
_COARSE_PENALTY = 0.4  # dB for each halving of the photo, which flatters any kernel
_MODEL_PENALTY = 0.1  # dB that a model with more freedom must add


class Assessed(NamedTuple):
    blur: Blur
    step: float
    assessment: Assessment
    merit: Tensor


class Features(NamedTuple):
    """What an assessment comes to. The two logistic models weigh a constant and these, in this order."""

    gain: Tensor
    kernel_error: Tensor
    sharpest: Tensor  # the log-odds of no blur, in the sharpest patches
    sharp: Tensor  # and over all that have detail

    def odds(self, weights: Sequence[float]) -> Tensor:
        return (
            weights[0]
            + torch.stack([weight * sign for weight, sign in zip(weights[1:], self, strict=True)]).sum()
        )


class Decision(nn.Module):
    """Has the `judge` assess the frame, and turns that into decisions by two fitted logistic models.

    `sharp_weights` give the chance that the photo has no blur. With `spare_sharp` it then stays as it is
    unless a large gain is expected, and so does any part where the judge expects under `least_gain`.
    `help_weights` give the confidence, the chance of a `CLEAR_GAIN`. Below `doubt_below` there is a warning.
    The solver is told of less kernel error than the judge sees, by `trust` times the confidence,
    and of `most_error` at most, on average, where a clear gain is expected.
    """

    def __init__(
        self,
        judge: FittedJudge,
        doubt_below: float,
        spare_sharp: bool,
        least_gain: float,
        help_weights: Sequence[float],
        sharp_weights: Sequence[float],
        trust: float = 0.0,
        most_error: float = 1.0,
    ) -> None:
        super().__init__()
        require_non_negative(doubt_below=doubt_below, trust=trust, most_error=most_error)
        self.trust, self.most_error = trust, most_error
        if {len(help_weights), len(sharp_weights)} != {1 + len(Features._fields)}:
            raise ValueError(f"help_weights and sharp_weights need {1 + len(Features._fields)} numbers each")
        self.judge, self.doubt_below, self.spare_sharp = judge, doubt_below, spare_sharp
        self.least_gain, self.help_weights, self.sharp_weights = least_gain, help_weights, sharp_weights

    def forward(self, problem: Problem, kernel: Tensor) -> Estimate:
        """Rate each image's `kernel` (B, s, s)."""
        return self.rate(problem, Estimate(kernel))

    def rate(self, problem: Problem, found: Estimate) -> Estimate:
        """Any method's estimate with a decision on its blur. Its kernel and its warnings stay."""
        estimates = split(found)

        def rate(one: Group[int]) -> list[Estimate]:
            given = estimates[one.key]
            blur = uniform(given.kernel) if isinstance(given.blur, Uniform) else given.blur
            decided = self.decide(one.problem(), self.best(one.problem(), [blur]))
            warnings = (*given.warnings, *decided.warnings)
            return [replace(decided, kernel=given.kernel, model=decided.blur, warnings=warnings)]

        return join(in_groups(problem, range(len(estimates)), rate), problem.image)

    def noise(self, problem: Problem) -> Tensor:
        """As `Problem.noise`, with what JPEG and a camera's processing hide."""
        return on_known_pixels(self.judge.noise, problem.image, problem.known)

    def best(self, problem: Problem, rivals: Sequence[Blur], simpler: Assessed | None = None) -> Assessed:
        """Of one image's `rivals`, each on the finest level that holds it, or on a `simpler` model's."""
        grey, entries = luminance(problem.image), [] if simpler is None else [simpler]
        for blur in rivals:
            step = max(1.0, float(extent(blur.kernel)) / LONGEST) if simpler is None else simpler.step
            assessment = self.judge.assess(grey, problem.noise, blur, step)
            merit = (
                assessment.total_gain()
                - _COARSE_PENALTY * math.log2(step)
                - _MODEL_PENALTY * (simpler is not None)
            )
            entries.append(Assessed(blur, step, assessment, merit))
        return (
            entries[int(torch.stack([entry.merit for entry in entries]).argmax())]
            if len(entries) > 1
            else entries[0]
        )

    def decide(self, problem: Problem, chosen: Assessed) -> Estimate:
        grey, (blur, step, assessment, merit) = luminance(problem.image), chosen
        features = self.features(assessment)
        chances = torch.stack([features.odds(self.help_weights), features.odds(self.sharp_weights)]).sigmoid()
        tone_curve = self.judge.tone_curve(problem.image, grey, problem.noise, blur, step, assessment)
        if problem.frame is not None:
            whole = self.judge.assess(luminance(problem.frame), problem.noise, blur, step)
            rest = 1 - problem.image.numel() / problem.frame.numel()
            if self._kept(whole).mean() > rest / 2:
                found = self.decide(replace(problem, frame=None), chosen).for_subject()
                return replace(found, warnings=(*found.warnings, _REGION_ALONE))
            assessment = whole
        kept, error = self._kept(assessment), _smoothed(assessment.prediction.kernel_error, assessment)
        foreign = _another_blur(error)
        facts = [
            *chances,
            features.gain,
            features.sharp,
            tone_curve,
            kept.mean(),
            foreign.mean(),
            problem.noise.max(),
        ]
        confidence, sharp, gain, sharp_all_over, toned, spared, other, noise = torch.stack(facts).tolist()
        if self.spare_sharp and sharp > 0.5 and gain < GAIN_DESPITE_SHARP:
            return _untouched(grey, _SHARP if sharp_all_over > 0 else _SHARP_IN_PART)
        if self.spare_sharp and (spared > 0.99 or float(extent(blur.kernel)) == 1):
            return _untouched(grey, _UNEXPLAINED)
        notes = {
            _PARTLY.format(spared): spared > _MENTIONED,
            _ANOTHER.format(other): spared <= _MENTIONED < other,
            _DOUBT.format(confidence): confidence < self.doubt_below,
        }
        gamma = grey.new_full((1,), USUAL_GAMMA) if toned > 0 else None
        # Half of a right change keeps three quarters of its gain, and half of a doubtful one seldom harms.
        caution = torch.maximum((0.6 * (CLEAR_GAIN - merit)).clamp(0, 0.5), 0.7 * foreign) * self.spare_sharp
        error = error * max(0.0, 1 - self.trust * confidence)
        error = error * torch.where(
            merit > CLEAR_GAIN, self.most_error / error.mean().clamp_min(1e-6), 1.0
        ).clamp_max(1)
        if not isinstance(blur, Parametric):  # its numbers say all, so that `kernel=` can repeat the run
            blur = replace(blur, gamma=gamma, error=None if noise > HEAVY_NOISE else error)
        return replace(
            Estimate.of(blur),
            confidence=chances[:1],
            warnings=tuple(note for note, applies in notes.items() if applies),
            kept=kept.maximum(caution),
        )

    def features(self, assessment: Assessment) -> Features:
        prediction, say = assessment.prediction, assessment.weights().sqrt()
        sharp = prediction.sharp.flatten().clamp(-8, 8)
        sharpest = sharp.topk(1 + len(sharp) // 8).values.mean()
        means = (
            (values.flatten() * say.flatten()).sum() / say.sum()
            for values in (prediction.kernel_error, sharp)
        )
        gain = assessment.total_gain(prediction.gain.clamp_min(-1)).clamp_max(4)
        return Features(gain, next(means), sharpest, next(means))

    def _kept(self, assessment: Assessment) -> Tensor:
        """One patch's word counts against its neighbours' only where it expects much harm."""
        own = assessment.prediction.gain.clamp(-_LOUDEST, _LOUDEST)
        gain = torch.minimum(_smoothed(own, assessment), own + _LOUDEST / 2)
        return (0.5 + self.least_gain - gain).clamp(0, 1) * self.spare_sharp


def uniform(kernel: Tensor) -> Uniform:
    """One image's kernel (1, s, s), in a frame that is cut to its support."""
    low, high = support_bounds(kernel)
    return Uniform(reframe(kernel, 2 * int(torch.maximum(-low, high).max()) + 1))


def _smoothed(values: Tensor, assessment: Assessment) -> Tensor:
    """Each patch with its neighbours. A plain patch knows little, and follows them."""
    say = assessment.weights().sqrt()
    both = torch.cat([values * say, say], 1)
    both = both + 3 * F.avg_pool2d(both, 3, 1, 1) + 0.5 * both.mean((2, 3), keepdim=True)
    return both[:, :1] / both[:, 1:]


def _another_blur(error: Tensor) -> Tensor:
    """1 where a kernel fails that is right elsewhere."""
    return (0.5 + 10 * (error - _WRONG)).clamp(0, 1) * (error.min() < _RIGHT)


def _untouched(like: Tensor, note: str) -> Estimate:
    return replace(Estimate.unchanged(like, note), confidence=like.new_zeros(1))
