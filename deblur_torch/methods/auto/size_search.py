"""Finding the blur's size with the fitted judge."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ...progress import ignore_progress
from ..batches import progress_span
from ..problem import Problem
from .candidates import likeliest, propose, reduce_for, scene_as_taken, scene_of
from .judging import LONGEST
from .sizing import SizeFinder, span

_DISTINCT = 1.45  # sizes this far apart lead to different kernels


class Proposal(NamedTuple):
    """For each image: a size, the rough kernel that it was read from, and the error that it leaves."""

    sizes: list[int]
    kernel: Tensor
    misfit: Tensor


class SizeSearch(SizeFinder):
    """Runs `proposer` and the `others` at each size, and judges each kernel on the finest level for it.

    A coarse level flatters any kernel, so each one costs the share `margin`.
    """

    def __init__(self, others: Mapping[str, nn.Module | None], **finder: Any) -> None:
        super().__init__(**finder)
        self.others = nn.ModuleDict({name: other for name, other in others.items() if other is not None})

    def forward(self, problem: Problem) -> list[int]:
        return self.propose(problem)[0].sizes

    def propose(self, problem: Problem) -> tuple[Proposal, Proposal, Proposal]:
        """The best, the best of a distinctly different size, and the best that is far longer than both."""
        scenes, sizes = (scene_of(problem), scene_as_taken(problem)), self.ladder(problem.kernel_size)
        candidates, judged, quiet = [], [], replace(problem, callback=ignore_progress)
        for index, size in enumerate(sizes):
            level, as_taken = (reduce_for(scene, size, self.reduced_size) for scene in scenes)
            candidates.append(
                self.proposer(progress_span(problem, index / len(sizes), (index + 1) / len(sizes)), level)
            )
            candidates += [propose(other, quiet, level, as_taken) for other in self.others.values()]
            judged.append(as_taken)
        extents, misfits = torch.stack([candidate.extent() for candidate in candidates], 1), None
        for level in reversed(judged):
            fits = extents <= LONGEST * level.step if misfits is not None else torch.ones_like(extents).bool()
            finer = [other.step for other in judged if other.step < level.step]
            wanted = (fits & (extents > LONGEST * max(finer, default=0.0))).any(0).tolist()
            misfits = torch.full_like(extents, math.inf) if misfits is None else misfits
            if places := [place for place, wish in enumerate(wanted) if wish]:
                own = torch.full_like(extents, math.inf)
                for place, column in zip(
                    places, self.judge(level, [candidates[i] for i in places]).unbind(1), strict=True
                ):
                    own[:, place] = column * self.penalty(level.step)
                misfits = torch.where(fits, own, misfits)
        assert misfits is not None
        spans = torch.stack([span(candidate) for candidate in candidates], 1).clamp_max(problem.kernel_size)
        kernels = torch.stack(
            [candidate.at(1.0, problem.kernel_size) for candidate in candidates], 1
        ).flatten(0, 1)

        def best(misfits: Tensor) -> tuple[Proposal, Tensor]:
            least, place = misfits.min(1, keepdim=True)
            chosen = spans.gather(1, place)
            sizes = [math.ceil(own) | 1 for own in chosen.flatten().tolist()]
            return Proposal(sizes, likeliest(kernels, misfits), least[:, 0]), chosen

        first, chosen = best(misfits)
        second, other = best(
            misfits.masked_fill((spans / chosen).log().abs() < math.log(_DISTINCT), math.inf)
        )
        is_shorter = spans < _DISTINCT * torch.maximum(chosen, other)
        return first, second, best(misfits.masked_fill(is_shorter, math.inf))[0]

    def penalty(self, step: float) -> float:
        """The factor on a misfit that was judged in pixels `step` wide."""
        return (1 + self.margin) ** math.log(step, self.ratio)
