"""`method=auto`: one pool of candidates, and one judge."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

from torch import nn

from ...config.checks import require_count
from ...pipeline.batches import one_by_one, progress_parts, progress_span
from ...pipeline.problem import Estimate, Problem
from ...progress import Progress
from ..coarse_to_fine import CoarseToFine
from ..decision import Decision, FittedJudge
from ..estimator import KernelEstimator
from ..models import BlurChoice
from ..pyramid import Pyramid
from .example import by_example
from .pool import Pool
from .stages import Models, Stage
from .starts import Starts

_SHARP_MARGIN = 1.0  # one kernel is given up once the log-odds of a sharp photo lead by this


class Auto(KernelEstimator):
    """The `proposers` fill a pool, each of the `stages` improves on the best in it, and the judge picks one.

    Parameters
    ----------
    pyramid, image_step, kernel_step, rounds
        Of the `CoarseToFine` loop that the proposers and the stages share.
    proposers : dict of Module
        Each has ``propose(problem, pool)``, which returns a list of `Candidate`. None leaves one out.
    stages : dict of Module
        Each is a `Stage`, which makes new candidates from the best so far. None leaves one out.
    example : KernelEstimator
        Its estimate is the answer where a reference matches.
    **shared
        Those of `KernelEstimator`. The `judge` is needed.
    """

    takes_reference = finds_size = True
    judge: FittedJudge
    decision: Decision | None

    def __init__(
        self,
        pyramid: Pyramid,
        image_step: nn.Module,
        kernel_step: nn.Module,
        rounds: int,
        proposers: Mapping[str, nn.Module | None],
        stages: Mapping[str, Stage | None],
        example: KernelEstimator,
        **shared: Any,
    ) -> None:
        super().__init__(**{"default_size": "auto", **shared})
        if self.judge is None:
            raise ValueError("method=auto chooses by its judge, so method.judge cannot be null")
        self.loop = CoarseToFine(pyramid, image_step, kernel_step, rounds, False, 0.0, 0.0)
        self.proposers, self.stages = (
            nn.ModuleDict({name: part for name, part in (parts or {}).items() if part is not None})
            for parts in (proposers, stages)
        )
        require_count(**{"the number of proposers": len(self.proposers)})
        self.example = example

    def fit(self, problem: Problem) -> Estimate:
        return one_by_one(problem, self._fit_one if problem.reference is None else self._fit_pair)

    def search(self, problem: Problem) -> Pool:
        """Every candidate for one photo."""
        pool = self._proposals(progress_span(problem, 0.0, 0.3))
        stages = cast(list[Stage], list(self.stages.values()))
        stages += [Models(problem.blur_choice)] if isinstance(problem.blur_choice, BlurChoice) else []
        parts, looks_sharp = progress_parts(progress_span(problem, 0.3, 1.0), len(stages)), False
        for stage, part in zip(stages, parts, strict=True):
            looks_sharp = looks_sharp or self._finds_sharp(pool, _SHARP_MARGIN)
            # A roll leaves its pivot sharp, and the proposers work on the sharpest part.
            if not looks_sharp or (isinstance(stage, Models) and pool.is_partly_blurred()):
                leaders = pool.best(stage.count)
                pool.add(stage(part, pool, leaders), leaders, stage.patches)
        return pool.without_blur() if looks_sharp and self._finds_sharp(pool, 0.0) else pool

    def _finds_sharp(self, pool: Pool, margin: float) -> bool:
        return self.decision is not None and bool(self.decision.finds_sharp(pool.outcome(), margin))

    def _proposals(self, problem: Problem) -> Pool:
        pool = Pool(problem, self.judge, self.loop)
        proposers = cast(Iterable[Starts], self.proposers.values())
        pool.add(pool.distinct([new for proposer in proposers for new in proposer.propose(problem, pool)]))
        return pool

    def _fit_one(self, problem: Problem) -> Estimate:
        pool = self.search(problem)
        best, *others = pool.listed()
        problem.callback(Progress("kernel", 1.0, best.kernel))
        return Estimate(best, confidence=pool.outcome().helps.sigmoid()[None], candidates=tuple(others))

    def _fit_pair(self, problem: Problem) -> Estimate:
        is_sized = self.kernel_size not in (None, "auto")
        rough = None if is_sized else self._proposals(progress_span(problem, 0.0, 0.2)).best(1)[0]
        return by_example(problem, self.example, rough, self._fit_one)
