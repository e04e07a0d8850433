"""One photo's candidates, in the judge's order."""

from collections.abc import Sequence
from dataclasses import replace

import torch

from ...blur import Blur
from ...networks.judge import Outcome, Prediction
from ...ops.colour import luminance
from ...ops.kernels import delta_kernel
from ...ops.overlap import similarity
from ...pipeline.problem import Problem
from ..coarse_to_fine import CoarseToFine
from ..decision import FittedJudge
from ..decision.evidence import detector_features
from ..decision.patches import JudgePatches, length_of, steps_for
from .candidates import Candidate, scene_of

PATCHES = 3  # on which candidates are compared, unless a stage asks for more
_SAME = 0.92  # the normalised cross-correlation above which two kernels count as one
_LISTED = 4
_BLURRED_SHARE = 0.25  # of the patches: a roll that smears less of the frame is not worth a fit


class Pool:
    """The ranked candidates, and what proposers and stages share: the photo's `scene`, and the `loop`."""

    def __init__(self, problem: Problem, judge: FittedJudge, loop: CoarseToFine) -> None:
        self.scene, self.loop, self.judge = scene_of(problem), loop, judge
        self.image, self.noise = problem.image, problem.noise
        self.ranked: list[Candidate] = []
        self._patches: dict[tuple[float, int], JudgePatches] = {}
        self._predictions: dict[tuple[Candidate, float, int], Prediction] = {}
        self._lengths: dict[Candidate, float] = {}
        self._under_shortest: Prediction | None = None  # of the first candidates

    def best(self, count: int) -> list[Candidate]:
        """The `count` best that differ."""
        return self.distinct(self.ranked, count)

    def add(
        self, added: Sequence[Candidate], sources: Sequence[Candidate] = (), patches: int = PATCHES
    ) -> None:
        """Rank `added` and their `sources` by predicted gain on `patches` patches, ahead of the rest."""
        if not added:
            return
        self._lengths |= {candidate: length_of(candidate.blur) for candidate in added}
        compared = [*sources, *added]
        steps = steps_for([self._lengths[candidate] for candidate in compared])
        if len(sources) == 1:  # finer scales favour truncated kernels
            steps = [max(step, steps[0]) for step in steps]
        keys = [(candidate, step, patches) for candidate, step in zip(compared, steps, strict=True)]
        for step in set(steps):
            self._predict([key for key in keys if key[1] == step and key not in self._predictions])
        gains = torch.stack([self._predictions[key].total_gain() for key in keys]).tolist()
        keys = [key for _, key in sorted(zip(gains, keys, strict=True), key=lambda pair: -pair[0])]
        self.ranked = [key[0] for key in keys] + [other for other in self.ranked if other not in sources]
        self.prediction = self._predictions[keys[0]]
        self._under_shortest = (
            self._under_shortest or self._predictions[min(keys, key=lambda key: self._lengths[key[0]])]
        )

    def outcome(self) -> Outcome:
        """For the best candidate. Downscaling hides sharpness, so `sharp` may be the shortest one's."""
        best, shortest = (
            self.judge.outcome(prediction or self.prediction) for prediction in (None, self._under_shortest)
        )
        return Outcome(best.helps, best.sharp.maximum(shortest.sharp))

    def is_partly_blurred(self) -> bool:
        """Whether the judge's detector sees a blur in some of the frame."""
        if self.judge.detector is None:
            return False
        odds = detector_features(self.judge.detector, luminance(JudgePatches.of(self.image, 1.0).image))[:, 1]
        return bool((odds > 0).float().mean() >= _BLURRED_SHARE)

    def without_blur(self) -> "Pool":
        self.ranked.insert(0, Candidate(delta_kernel(1, self.image), 1.0))
        return self

    def listed(self) -> list[Blur]:
        """The best blur, then the distinct runners-up with their predicted kernel errors."""
        errors = {
            key[0]: prediction.mean(prediction.kernel_error) for key, prediction in self._predictions.items()
        }
        best, *others = self.distinct(self.ranked, _LISTED)
        return [best.blur, *(replace(other.blur, error=errors[other].view(1, 1, 1, 1)) for other in others)]

    @staticmethod
    def distinct(candidates: Sequence[Candidate], count: int | None = None) -> list[Candidate]:
        """The first `count` that do not look like an earlier one."""
        kept: list[Candidate] = []
        for candidate in candidates:
            if len(kept) == count:
                break
            if not kept or not torch.cat([_correlation(candidate, other) for other in kept]).max() > _SAME:
                kept.append(candidate)
        return kept

    def _predict(self, keys: list[tuple[Candidate, float, int]]) -> None:
        if not keys:
            return
        _, step, count = keys[0]
        if (step, count) not in self._patches:
            self._patches[step, count] = JudgePatches.of(self.image, step).best(count)
        together = self.judge.predict(self._patches[step, count], self.noise, [key[0].blur for key in keys])
        for key, values in zip(keys, zip(*together, strict=True), strict=True):
            self._predictions[key] = Prediction(*values)


def _correlation(first: Candidate, second: Candidate) -> torch.Tensor:
    """Normalised cross-correlation at the coarser one's scale; 0 between different blur models."""
    fine, coarse = sorted((first, second), key=lambda candidate: candidate.step)
    size = max(coarse.kernel.shape[-1], round(fine.kernel.shape[-1] * fine.step / coarse.step) | 1)
    return similarity(fine.at(coarse.step, size), coarse.kernel) * (first.model is second.model)
