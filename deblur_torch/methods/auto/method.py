"""The stages of `method=auto`, in order."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from torch import Tensor, nn

from ...progress import Progress
from ...settings import require_count, require_non_negative
from ..batches import Group, common_frame, in_groups, join, one_by_one, share, split
from ..estimator import KernelEstimator
from ..problem import Estimate, Problem
from .lamps import without_lamps
from .refinement import Refinement
from .scouts import Judge, Scout, likeliest, reduce_for, scene_of
from .verdict import Verdict

_LEAST_RETRIED = 35  # pixels
_SHRINK = 0.72  # the second frame, over the first
_CLEARLY = 0.15  # the confidence that a second try must add


class Auto(KernelEstimator):
    """`scouts` guess on a level where the kernel is `reduced_size` wide, and the `judge` ranks them.

    The best `finalists` go to `finish`, and the `verdict` rates the result. Given a reference that
    matches, `example`'s estimate is the answer. A scout set to None is left out.
    Pixels within `lamp_margin` of a clipped light are ignored, unless that is None.
    A size that was found, and led to a confidence under `retry_below`, is tried again smaller.
    """

    takes_reference = True

    def __init__(
        self,
        scouts: Mapping[str, Scout | None],
        judge: Judge,
        finish: Refinement,
        verdict: Verdict,
        example: KernelEstimator,
        reduced_size: int,
        finalists: int,
        lamp_margin: int | None,
        kernel_size: int | str | None = None,
        retry_below: float = 0.0,
        **shared: Any,
    ) -> None:
        super().__init__("auto" if kernel_size is None else kernel_size, **shared)
        self.scouts = nn.ModuleDict({name: scout for name, scout in scouts.items() if scout is not None})
        require_count(finalists=finalists, **{"the number of scouts": len(self.scouts)})
        require_count(5, reduced_size=reduced_size)
        require_count(lamp_margin=1 if lamp_margin is None else lamp_margin)
        require_non_negative(retry_below=retry_below)
        self.judge, self.finish, self.verdict, self.example = judge, finish, verdict, example
        self.reduced_size, self.finalists = reduced_size, finalists
        self.lamp_margin, self.retry_below = lamp_margin, retry_below

    def solve(self, problem: Problem) -> Estimate:
        if self.lamp_margin is not None:
            problem = replace(problem, grey=without_lamps(problem.image, problem.grey, self.lamp_margin))
        return super().solve(problem)

    def fit(self, problem: Problem) -> Estimate:
        if problem.reference is not None:
            return one_by_one(problem, self._by_example)
        if self.kernel_size == "auto" and problem.kernel_size > _LEAST_RETRIED:
            return self._with_retry(problem)
        return self._blind(problem)

    def _with_retry(self, problem: Problem) -> Estimate:
        """A scene's repeats can pass for a long blur, and then leave their echoes in a roomy frame."""
        first = self._blind(share(problem, 0.0, 0.8))
        firsts, trusts = split(first), _confidence(first).tolist()

        def retry(group: Group[bool]) -> list[Estimate]:
            if not group.key:
                return [firsts[index] for index in group.members]
            second = self._blind(
                replace(group.problem(), kernel_size=round(_SHRINK * problem.kernel_size) | 1)
            )
            blurred = second.kernel.amax((1, 2)) < 1  # being sure of no blur does not count
            better = _confidence(second) * blurred > group.pick(_confidence(first)) + _CLEARLY
            rivals = zip(group.members, split(second), better.tolist(), strict=True)
            return [found if wins else firsts[index] for index, found, wins in rivals]

        doubts = [trust < self.retry_below for trust in trusts]
        found = join(in_groups(share(problem, 0.8, 1.0), doubts, retry), problem.image)
        problem.callback(Progress("kernel", 1.0, found.kernel))
        return found

    def _blind(self, problem: Problem) -> Estimate:
        scene = scene_of(problem)
        # Later stages need not search a large photo again.
        problem = replace(problem, grey=scene.grey)
        level = reduce_for(scene, problem.kernel_size, self.reduced_size)
        part = 0.4 / len(self.scouts)
        leads = [
            scout(share(problem, i * part, (i + 1) * part), level)
            for i, scout in enumerate(self.scouts.values())
        ]
        rivals = common_frame([lead.kernel for lead in leads]).unflatten(0, (len(leads), -1))
        finalists = likeliest(rivals.transpose(0, 1).flatten(0, 1), self.judge(level, leads), self.finalists)
        kernel = self.finish(share(problem, 0.4, 0.94), finalists, level.step)
        found = self.verdict(share(problem, 0.94, 1.0), kernel)
        problem.callback(Progress("kernel", 1.0, found.kernel))
        return found

    def _by_example(self, problem: Problem) -> Estimate:
        matched = self.example.fit(share(problem, 0.0, 0.6))
        if matched.guide is None:
            alone = self.fit(replace(share(problem, 0.6, 1.0), reference=None))
            return replace(alone, warnings=(*matched.warnings, *alone.warnings))
        # Refining would trade the reference's true edges for guessed ones.
        return replace(matched, confidence=matched.guide.weight.mean().sqrt()[None])


def _confidence(rated: Estimate) -> Tensor:
    assert rated.confidence is not None
    return rated.confidence
