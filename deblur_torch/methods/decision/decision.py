"""Whether to undo a blur, in which parts of the photo, and with what chance of a clear gain."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...blur import Blur, Uniform
from ...blur.kernels import fitted_frame
from ...blur.parametric import Parametric
from ...config.checks import require_non_negative
from ...networks.judge import Outcome, Prediction
from ...ops.tone import USUAL_GAMMA
from ...pipeline.problem import Estimate, Problem
from .judge import FittedJudge
from .patches import JudgePatches, length_of, steps_for

_CAUSES = "The blur may vary (movement, depth), or the photo be too small, plain or noisy to tell"
_SHARP = "the photo looks sharp already, so it is left as it is"
_SHARP_IN_PART = "part of the photo is in focus and no kernel clearly helps the rest, so it is left as it is"
_UNEXPLAINED = f"no single kernel explains this photo, so it is left as it is. {_CAUSES}"
_PARTLY = "no single kernel explains all of this photo, so {:.0%} of it is restored gently or left as it is"
_REGION_ALONE = "the rest of the photo does not have this blur, so it is left as it is"
_DOUBT = "low confidence ({:.2f}): no single kernel explains this blur well. " + _CAUSES
_MENTIONED = 0.15  # the share of the frame from which a kept part gets a note
_MAX_KEPT = 0.9  # a photo that keeps more of its input is not worth the solver's time
_FADE = 0.25  # of kernel error, below `error_limit`


class Decision(nn.Module):
    """Acts on the judge's prediction for one photo and one blur, of any method.

    Parameters
    ----------
    doubt_below : float
        A lower confidence gets a warning.
    spare_sharp : bool
        Keep the input where the judge expects harm, and all of a photo that it finds sharp.
    trust, most_error : float
        The kernel error that the solver is given is the judge's, times 1 − `trust` · confidence, and
        `most_error` at most on average. A lower error gives a crisper picture, with more ringing.
    error_limit : float, optional
        The confidence and the share of the solver's change fade to nothing as the kernel's predicted error
        nears this. It is for a method that fits the spectrum's magnitude: the judge reads that as evidence,
        and so overrates such a method's wrong kernels.
    """

    def __init__(
        self,
        doubt_below: float,
        spare_sharp: bool,
        trust: float = 0.0,
        most_error: float = 1.0,
        error_limit: float | None = None,
    ) -> None:
        super().__init__()
        require_non_negative(doubt_below=doubt_below, trust=trust, most_error=most_error)
        require_non_negative(error_limit=0 if error_limit is None else error_limit)
        self.doubt_below, self.spare_sharp = doubt_below, spare_sharp
        self.trust, self.most_error, self.error_limit = trust, most_error, error_limit

    def forward(self, problem: Problem, judge: FittedJudge, found: Estimate) -> Estimate:
        """`found` with a confidence, a map of where to keep the input, and its error and tone curve."""
        blur = fitted_frame(found.kernel) if isinstance(found.blur, Uniform) else found.blur
        length = length_of(blur)
        (step,) = steps_for([length])
        patches, prediction = _assess(judge, problem.image, problem.noise, blur, step)
        outcome, (kept, error) = judge.outcome(prediction), self._maps(patches, prediction)
        tone_curve = judge.tone_curve(
            problem.image, patches, problem.noise, blur, prediction.gain + prediction.loss
        )
        is_local = False
        if problem.frame is not None:  # the rest of the frame may have the region's blur too
            all_over = self._maps(*_assess(judge, problem.frame, problem.noise, blur, step))
            is_local = bool(all_over[0].mean() > (1 - problem.region_share) / 2)
            kept, error = (kept, error) if is_local else all_over
        chance = outcome.helps.sigmoid() * self._error_fade(prediction)
        facts = [chance, self.finds_sharp(outcome), prediction.mean(prediction.sharp), tone_curve]
        facts += [kept.amin(), (kept > 0.5).to(kept).mean()]
        confidence, is_sharp, sharp_all_over, toned, min_kept, spared = torch.stack(facts).tolist()
        if is_sharp:
            return _left_alone(found, blur, _SHARP if sharp_all_over > 0 else _SHARP_IN_PART)
        if self.spare_sharp and (min_kept > _MAX_KEPT or length == 1):
            return _left_alone(found, blur, _UNEXPLAINED)

        blur = found.blur
        if not isinstance(blur, Parametric):  # it stays as its numbers say, so that `kernel=` repeats the run
            error = error * max(0.0, 1 - self.trust * confidence)
            error = error * (self.most_error / error.mean().clamp_min(1e-6)).clamp_max(1)
            blur = replace(blur, gamma=error.new_full((1,), USUAL_GAMMA) if toned > 0 else None, error=error)
        notes = {
            _PARTLY.format(spared): spared > _MENTIONED,
            _DOUBT.format(confidence): confidence < self.doubt_below,
            _REGION_ALONE: is_local,
        }
        decided = Estimate(
            blur,
            warnings=(*found.warnings, *(note for note, applies in notes.items() if applies)),
            candidates=tuple(replace(other, gamma=blur.gamma) for other in found.candidates),
            confidence=chance[None],
            kept=kept,
        )
        return decided.for_subject() if is_local else decided

    def finds_sharp(self, outcome: Outcome, margin: float = 0.0) -> Tensor:
        """Whether the log-odds of a sharp photo exceed both 0 and those of a clear gain by `margin`."""
        return (outcome.sharp > outcome.helps.clamp_min(0) + margin) & self.spare_sharp

    def _maps(self, patches: JudgePatches, prediction: Prediction) -> tuple[Tensor, Tensor]:
        """(1, 1, rows, columns) each: how much of the input to keep, and the kernel's error."""
        share = prediction.share * self._error_fade(prediction)
        weight, kept, error = (
            values.view(1, 1, *patches.grid)
            for values in (prediction.weights().sqrt(), 1 - share, prediction.kernel_error)
        )
        return _smoothed(kept, weight) * self.spare_sharp, _smoothed(error, weight)

    def _error_fade(self, prediction: Prediction) -> Tensor | float:
        if self.error_limit is None:
            return 1.0
        return ((self.error_limit - prediction.mean(prediction.kernel_error)) / _FADE).clamp(0, 1)


def _assess(
    judge: FittedJudge, image: Tensor, noise: Tensor, blur: Blur, step: float
) -> tuple[JudgePatches, Prediction]:
    patches = JudgePatches.of(image, step)
    return patches, Prediction(*(values[0] for values in judge.predict(patches, noise, [blur])))


def _smoothed(values: Tensor, weight: Tensor) -> Tensor:
    """Normalised convolution over the grid of patches, so that low-contrast ones follow their neighbours."""
    both = torch.cat([values * weight, weight], 1)
    both = both + F.avg_pool2d(both, 3, 1, 1) + 0.2 * both.mean((2, 3), keepdim=True)
    return both[:, :1] / both[:, 1:]


def _left_alone(found: Estimate, blur: Blur, note: str) -> Estimate:
    """The rejected `blur` becomes the first candidate, so that a user can still apply it."""
    zero = found.kernel.new_zeros(1)
    return Estimate(
        found.blur,
        warnings=(*found.warnings, note),
        candidates=(blur,) * (blur.taps != (1, 1)) + found.candidates,
        confidence=zero,
        kept=zero.new_ones(1, 1, 1, 1),
    )
