"""Finding the kernel's size."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from ...config.checks import require_above, require_count, require_non_negative
from ...ops.kernels import delta_kernel
from ..batches import Group, in_groups, progress_span
from ..preparation import RoughKernel
from ..problem import Problem
from .candidates import Candidate, Judge, Proposer, reduce_for, scene_of

_SPARE = 0.35  # a proposer misses the faintest ends of a trail
_MAX_SPARE = 16  # pixels; a roomier frame only makes the next proposers' level coarser
_SHORT = 0.5  # of the largest frame
_CHANCE = 0.4  # the deviance that a large kernel gains by overfitting one block's periodogram


class SizeFinder(nn.Module):
    """The kernel's size from runs at a ladder of sizes.

    Parameters
    ----------
    proposer, judge : Proposer and Judge
        One runs at each size, and the other compares the kernels.
    reduced_size : int
        Each frame's side on the level where it runs.
    smallest, ratio : int and float
        The ladder's lowest size, and the factor between two sizes.
    margin : float
        A larger size wins only if its misfit is lower by this share.
    """

    def __init__(
        self, proposer: Proposer, judge: Judge, reduced_size: int, smallest: int, ratio: float, margin: float
    ) -> None:
        super().__init__()
        require_count(5, reduced_size=reduced_size, smallest=smallest)
        require_above(1, ratio=ratio)
        require_non_negative(margin=margin)
        self.proposer, self.judge, self.reduced_size = proposer, judge, reduced_size
        self.smallest, self.ratio, self.margin = smallest, ratio, margin

    def forward(self, problem: Problem) -> list[int]:
        """An odd size for each image, no larger than `problem.kernel_size`."""
        scene, largest = scene_of(problem), problem.kernel_size
        sizes = self.ladder(largest)
        candidates = [Candidate(delta_kernel(1, problem.grey), 1.0)]
        best = torch.zeros(len(problem.grey), 1, dtype=torch.long, device=problem.grey.device)
        for index, size in enumerate(sizes):
            level = reduce_for(scene, size, self.reduced_size)
            candidates.append(
                self.proposer(progress_span(problem, index / len(sizes), (index + 1) / len(sizes)), level)
            )
            misfits = self.judge(level, candidates)
            margin = self.margin + _CHANCE * min(1.0, self.judge.block**2 / math.prod(level.shape))
            wins = misfits[:, -1:] < (1 - margin) * misfits.gather(1, best)
            best = torch.where(wins | (index == 0), len(candidates) - 1, best)
        spans = torch.stack([span(candidate) for candidate in candidates], 1).gather(1, best)
        return [min(largest, math.ceil(length) | 1) for length in spans.flatten().tolist()]

    def ladder(self, largest: int) -> list[int]:
        count = 1 + max(0, round(math.log(largest / self.smallest, self.ratio)))
        return [round(largest / self.ratio**index) for index in reversed(range(count))]


class CoarseSize(nn.Module):
    """The kernel's size from a coarse run in the largest frame allowed.

    That run measures a short trail only to within several of its pixels, and a frame that is too roomy fills
    with a method's noise. So a short trail is measured again, in the frame that the first run gave.

    Parameters
    ----------
    proposer : Proposer
        Makes those runs.
    reduced_size : int
        The frame's side on the level where it stops.
    spare : float
        The answer over the length of the trail that was found.
    """

    def __init__(self, proposer: Proposer, reduced_size: int, spare: float) -> None:
        super().__init__()
        require_count(5, reduced_size=reduced_size)
        require_above(0, spare=spare)
        self.proposer, self.reduced_size, self.spare = proposer, reduced_size, spare

    def forward(self, problem: Problem) -> list[int]:
        return [size for _, size in self.rough(problem)]

    def rough(self, problem: Problem) -> list[RoughKernel]:
        first = self._run(progress_span(problem, 0.0, 0.6))
        least = first.extent() - first.step  # the second run may find only a part

        def closer(group: Group[int]) -> list[RoughKernel]:
            found = Candidate(group.pick(first.kernel), first.step)
            if group.key <= _SHORT * problem.kernel_size:
                found = self._run(replace(group.problem(), kernel_size=group.key))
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
