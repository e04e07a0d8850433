"""The stages of `method=auto`, in order."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from torch import Tensor, nn

from ...blur import Blur, Uniform
from ...progress import Progress, ignore_progress
from ...settings import require_count, require_non_negative
from ..batches import Group, common_frame, in_groups, join, one_by_one, progress_span
from ..estimator import KernelEstimator
from ..models import HEAVY_NOISE, BlurChoice, fit_model, is_varying_fit
from ..parametric_fit import LineFit
from ..problem import Estimate, Problem
from .candidates import Candidate, Judge, likeliest, propose, reduce_for, scene_as_taken, scene_of
from .decision import CLEAR_GAIN, Decision, uniform
from .highlights import without_highlights
from .judging import FRAME
from .refinement import Refinement
from .size_search import Proposal, SizeSearch
from .trail_estimator import TrailEstimator

_ROUGH_PENALTY = (
    1.12  # the judge's Wiener filter spares a smooth kernel, but a solver gets more from a fine one
)
_RIVAL_ERROR = 0.2  # what the solver is told of a candidate that nobody rated
_LISTED = 3  # proposals that the result names beside the winner
_PROMISING = 0.75  # the share of the error that a rough kernel is predicted to leave
_NO_MODEL = "light trails gave one kernel for the whole photo, so the model of blur= was not fitted"


class Auto(KernelEstimator):
    """`proposers` propose kernels on a level where they are `reduced_size` wide, and the `judge` ranks them.

    The best `finalists` go to `finish`, and the `decision` decides what to do with the result. Given a
    reference that matches, `example`'s estimate is the answer. A proposer set to None is left out.
    Edges within `highlight_margin` of a clipped light pull no fit, unless that is None. A second size is
    followed up too if the first's predicted error, over the second's, is above `second_above`.
    At night the `trail_estimator` may overrule the judge.
    """

    takes_reference = True
    decision: Decision

    def __init__(
        self,
        proposers: Mapping[str, nn.Module | None],
        judge: Judge,
        finish: Refinement,
        decision: Decision,
        example: KernelEstimator,
        reduced_size: int,
        finalists: int,
        highlight_margin: int | None,
        kernel_size: int | str | None = None,
        retry_below: float | None = None,  # retired
        second_above: float = 1.0,
        trail_estimator: TrailEstimator | None = None,
        **shared: Any,
    ) -> None:
        super().__init__("auto" if kernel_size is None else kernel_size, decision=decision, **shared)
        self.proposers = nn.ModuleDict(
            {name: proposer for name, proposer in proposers.items() if proposer is not None}
        )
        require_count(finalists=finalists, **{"the number of proposers": len(self.proposers)})
        require_count(5, reduced_size=reduced_size)
        require_count(highlight_margin=1 if highlight_margin is None else highlight_margin)
        require_non_negative(second_above=second_above)
        self.judge, self.finish, self.example = judge, finish, example
        self.reduced_size, self.finalists = reduced_size, finalists
        self.highlight_margin, self.second_above, self.trail_estimator = (
            highlight_margin,
            second_above,
            trail_estimator,
        )

    def solve_with_model(self, problem: Problem) -> Estimate:
        return self.solve(problem)  # the models are fitted before the decision

    def decide(self, problem: Problem, found: Estimate) -> Estimate:
        return found  # `solve` has chosen among its candidates by the decision

    def solve(self, problem: Problem) -> Estimate:
        if problem.reference is not None:
            return one_by_one(problem, self._by_example)
        if self.noise == "auto":
            problem = replace(problem, noise=self.decision.noise(problem))
        if self.highlight_margin is not None:
            problem = replace(
                problem, grey=without_highlights(problem.image, problem.grey, self.highlight_margin)
            )
        if self.kernel_size != "auto" or not isinstance(self.size_finder, SizeSearch):
            return super().solve(problem)
        first, second, longer = self.size_finder.propose(progress_span(problem, 0.0, 0.3))
        close = (first.misfit > self.second_above * second.misfit).tolist()
        second = second._replace(
            sizes=[size * worth for size, worth in zip(second.sizes, close, strict=True)]
        )
        rivals = zip(
            self._follow(progress_span(problem, 0.3, 0.55), first),
            self._follow(progress_span(problem, 0.55, 0.7), second),
            strict=True,
        )
        return self._conclude(
            progress_span(problem, 0.7, 1.0),
            [[ranked for ranked in pair if ranked] for pair in rivals],
            longer,
        )

    def fit(self, problem: Problem) -> Estimate:
        if problem.reference is not None:
            return one_by_one(problem, self._by_example)
        return self._conclude(
            progress_span(problem, 0.7, 1.0),
            [[ranked] for ranked in self._kernels(progress_span(problem, 0.0, 0.7), None)],
        )

    def _follow(self, problem: Problem, proposal: Proposal) -> list[list[Tensor]]:
        def together(group: Group[int]) -> list[list[Tensor]]:
            if not group.key:
                return [[] for _ in group.members]
            return self._kernels(replace(group.problem(), kernel_size=group.key), group.pick(proposal.kernel))

        return in_groups(problem, proposal.sizes, together)

    def _kernels(self, problem: Problem, hint: Tensor | None) -> list[list[Tensor]]:
        """For each image, kernels (1, s, s) of at most the problem's size: the best, then its rivals."""
        scene, as_taken, size = scene_of(problem), scene_as_taken(problem), problem.kernel_size
        problem, part = scene.narrowed(problem), 0.5 / len(self.proposers)
        level, judged = (reduce_for(view, size, self.reduced_size) for view in (scene, as_taken))
        candidates = [
            propose(proposer, progress_span(problem, i * part, (i + 1) * part), level, judged)
            for i, proposer in enumerate(self.proposers.values())
        ]
        candidates += [] if hint is None else [Candidate(hint, 1.0)]
        misfits = self.judge(judged, candidates)
        starts = _by_image([candidate.at(level.step, level.kernel_size + 4) for candidate in candidates])
        fine = self.finish(
            progress_span(problem, 0.5, 1.0), likeliest(starts, misfits, self.finalists), level.step
        )
        # Refining trusts edges, which can talk a disc or a lamp's trail out of its shape.
        count = min(_LISTED, len(candidates))
        proposed = likeliest(_by_image([candidate.at(1.0, size) for candidate in candidates]), misfits, count)
        proposed = proposed.unflatten(0, (-1, count))
        rough = proposed[:, 0]
        last = self.judge(
            as_taken.level(max(1.0, size / FRAME), FRAME, 320), [Candidate(fine, 1.0), Candidate(rough, 1.0)]
        )
        last[:, 1] *= _ROUGH_PENALTY * (problem.noise.flatten() / HEAVY_NOISE).clamp_min(1)
        finals = likeliest(_by_image([fine, rough]), last, 2).unflatten(0, (-1, 2))
        return [
            [*final.split(1), *rest[1:].split(1)][: count + 1]
            for final, rest in zip(finals, proposed, strict=True)
        ]

    def _conclude(
        self, problem: Problem, kernels: list[list[list[Tensor]]], longer: Proposal | None = None
    ) -> Estimate:
        """`kernels` holds, for each image and each size that was followed, the answer of `_kernels`."""

        def rate(one: Group[int]) -> list[Estimate]:
            own = one.problem()
            leaders: dict[Blur, Tensor] = {uniform(ranked[0]): ranked[0] for ranked in kernels[one.key]}
            best = self.decision.best(own, list(leaders))
            if own.is_part:  # a subject mostly moves in a straight line
                best = self.decision.best(own, [best.blur, LineFit()(own, best.blur.kernel)])
            if longer is not None and best.merit < CLEAR_GAIN and longer.misfit[one.key] < _PROMISING:
                # A blob can edge out the rough kernel of a long trail, and then comes to nothing.
                sized = replace(own, kernel_size=longer.sizes[one.key], callback=ignore_progress)
                retried = self.decision.best(
                    own, [uniform(self._kernels(sized, one.pick(longer.kernel))[0][0])]
                )
                best = retried if retried.merit > CLEAR_GAIN else best
            if (
                self.trail_estimator is not None
                and (trails := self.trail_estimator.against(own, best)) is not None
            ):
                return [replace(trails, warnings=(_NO_MODEL,) * is_varying_fit(self.blur))]
            if isinstance(self.blur, BlurChoice):
                doubt = float(self.decision.features(best.assessment).kernel_error)
                best = self.decision.best(own, self.blur.others(own, best.blur.kernel, doubt), best)
            elif self.blur is not None:
                best = self.decision.best(own, [fit_model(self.blur, own, best.blur.kernel)])
            decided, ranks = self.decision.decide(own, best), zip(*kernels[one.key], strict=False)
            used = leaders.get(best.blur) if decided.kernel.shape[-1] > 1 else None
            rivals = [kernel for rank in ranks for kernel in rank if kernel is not used]
            error = decided.kernel.new_full((1, 1, 1, 1), _RIVAL_ERROR)
            others = tuple(Uniform(kernel, gamma=decided.blur.gamma, error=error) for kernel in rivals)
            return [replace(decided, candidates=others)]

        found = join(in_groups(problem, range(len(kernels)), rate), problem.image)
        problem.callback(Progress("kernel", 1.0, found.kernel))
        return found

    def _by_example(self, problem: Problem) -> Estimate:
        finder = self.size_finder if self.kernel_size == "auto" else None
        size = problem.kernel_size if finder is None else finder(progress_span(problem, 0.0, 0.2))[0]
        example = self.example.with_settings(kernel_size=size, blur=self.blur)
        matched = example.solve_with_model(replace(progress_span(problem, 0.2, 0.6), kernel_size=size))
        if matched.guide is None and matched.kernel.amax() == 1:
            alone = self.solve(replace(progress_span(problem, 0.6, 1.0), reference=None))
            return replace(alone, warnings=(*matched.warnings, *alone.warnings))
        # Refining would trade the reference's true edges for guessed ones.
        return (
            matched
            if matched.guide is None
            else replace(matched, confidence=matched.guide.weight.mean().sqrt()[None])
        )


def _by_image(rivals: list[Tensor]) -> Tensor:
    """Batches of kernels as one, in which each image's rivals follow each other."""
    return common_frame(rivals).unflatten(0, (len(rivals), -1)).transpose(0, 1).flatten(0, 1)
