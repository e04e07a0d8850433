"""Finding the kernel's size."""

import math
from dataclasses import replace
from typing import NamedTuple

from torch import Tensor, nn

from ...config.checks import require_above, require_count
from ...pipeline.batches import Group, in_groups, progress_span
from ...pipeline.problem import Problem
from .candidates import Candidate, Proposer, reduce_for, scene_of

_SPARE = 0.35  # a proposer misses the faintest ends of a trail
_MAX_SPARE = 16  # pixels
_SHORT = 0.5  # of the largest frame


class RoughKernel(NamedTuple):
    kernel: Tensor  # (1, s, s), at full size
    size: int  # of the frame that a method needs for it


class CoarseSize(nn.Module):
    """The kernel's size from a coarse run in the largest frame allowed.

    That run measures a short trail only to within several of its pixels, and an oversized frame fills
    with a method's noise. So a short trail is measured again, in the frame that the first run gave.

    Parameters
    ----------
    proposer : Proposer
        Makes those runs.
    reduced_size : int
        The frame's side on the level where it stops.
    spare : float
        The size that is returned, as a multiple of the trail's length.
    """

    def __init__(self, proposer: Proposer, reduced_size: int, spare: float) -> None:
        super().__init__()
        require_count(5, reduced_size=reduced_size)
        require_above(0, spare=spare)
        self.proposer, self.reduced_size, self.spare = proposer, reduced_size, spare

    def forward(self, problem: Problem) -> list[RoughKernel]:
        first = self._run(progress_span(problem, 0.0, 0.6))
        least = first.extent() - first.step  # the second run may find only a part

        def closer(group: Group[int]) -> list[RoughKernel]:
            found = Candidate(group.pick(first.kernel), first.step)
            if group.key <= _SHORT * problem.kernel_size:
                found = self._run(replace(group.problem, kernel_size=group.key))
            sizes = self._sizes(found.extent().maximum(group.pick(least)), found.step, group.key)
            return list(map(RoughKernel, found.at(1.0, group.key).split(1), sizes))

        sizes = self._sizes(first.extent(), first.step, problem.kernel_size)
        return in_groups(progress_span(problem, 0.6, 1.0), sizes, closer)

    def _run(self, problem: Problem) -> Candidate:
        return self.proposer(problem, reduce_for(scene_of(problem), problem.kernel_size, self.reduced_size))

    def _sizes(self, lengths: Tensor, step: float, largest: int) -> list[int]:
        return [min(largest, math.ceil(self.spare * (length + 3 * step)) | 1) for length in lengths.tolist()]


def span(candidate: Candidate) -> Tensor:
    """(B,): the frame that the whole trail needs."""
    extent = candidate.extent()
    return extent + (_SPARE * extent).clamp_max(_MAX_SPARE) + candidate.step + 2
