"""The stages of `method=auto`, in order."""

from collections.abc import Mapping
from typing import Any

from torch import nn

from ...settings import require_count
from ..batches import one_by_one, share
from ..estimator import KernelEstimator
from ..problem import Estimate, Problem
from .refinement import Refinement
from .scouts import Judge, Scout, reduce_for, scene_of


class Auto(KernelEstimator):
    def __init__(
        self,
        scouts: Mapping[str, Scout | None],
        judge: Judge,
        finish: Refinement,
        reduced_size: int,
        **shared: Any,
    ) -> None:
        super().__init__(**shared)
        self.scouts = nn.ModuleDict({name: scout for name, scout in scouts.items() if scout is not None})
        require_count(5, reduced_size=reduced_size)
        self.judge, self.finish, self.reduced_size = judge, finish, reduced_size

    def fit(self, problem: Problem) -> Estimate:
        level, count = (
            reduce_for(scene_of(problem), problem.kernel_size, self.reduced_size),
            2 * len(self.scouts),
        )
        leads = [
            scout(share(problem, i / count, (i + 1) / count), level)
            for i, scout in enumerate(self.scouts.values())
        ]
        winners = self.judge(level, leads).argmin(1).tolist()
        self.dbg = leads, winners

        def finish(index: int, one: Problem) -> Estimate:
            return Estimate(self.finish(one, leads[winners[index]].kernel[index, None], level.step))

        return one_by_one(share(problem, 0.5, 1.0), finish)
