"""The default proposer: short runs of the coarse-to-fine loop, from several initial kernels."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ...config.checks import require_above, require_count
from ...ops.kernels import delta_kernel, normalise
from ...pipeline.batches import progress_span
from ...pipeline.problem import Problem
from ..pyramid import geometric_steps
from .candidates import Candidate, cleaned
from .pool import Pool

_MIN_FRAME = 13
_FAINT = 0.1  # of the peak
_MIN_STEP = 1.4  # nearer to full size, a start costs as much as several on a reduced photo


class Starts(nn.Module):
    """Runs the loop in frames of several sizes, each up to the level where it is `reduced_size` wide.

    A large frame's coarsest level has few pixels and can give a false kernel; a small one truncates a trail.
    A trail that runs into its frame's edge is left to the next larger frame.

    Parameters
    ----------
    counts : list of int
        One for each frame, from the largest allowed down: its number of starts. 1 is a delta, 2 adds a
        vertical line, and 3 a horizontal one.
    ratio : float
        Between two frames.
    reduced_size, window : int
        The frame's and the window's side on the last level, in pixels.
    """

    def __init__(self, counts: Sequence[int], ratio: float, reduced_size: int, window: int) -> None:
        super().__init__()
        if not counts or not set(counts) <= {1, 2, 3}:
            raise ValueError(f"counts must be a list of numbers from 1 to 3, got {counts!r}")
        require_above(1, ratio=ratio)
        require_count(5, reduced_size=reduced_size)
        require_count(32, window=window)
        self.counts, self.ratio, self.reduced_size, self.window = list(counts), ratio, reduced_size, window

    def propose(self, problem: Problem, pool: Pool) -> list[Candidate]:
        """The finest first."""
        frames = [problem.kernel_size / self.ratio**index for index in range(len(self.counts))]
        frames = frames[:1] + [frame for frame in frames[1:] if frame >= _MIN_FRAME]
        runs = [
            (frame, count if frame > _MIN_STEP * self.reduced_size else 1)
            for frame, count in zip(frames, self.counts, strict=False)
        ]
        found = []
        for done, (frame, count) in enumerate(reversed(runs), 1):
            part = progress_span(problem, (done - 1) / len(runs), done / len(runs))
            starts = self._run(part, pool, frame, count)
            found += [start for start in starts if done == len(runs) or not _is_truncated(start.kernel)]
        return found

    def _run(self, problem: Problem, pool: Pool, frame: float, count: int) -> list[Candidate]:
        pyramid, size = pool.loop.pyramid, round(frame) | 1
        finest = max(1.0, frame / self.reduced_size)
        coarsest = max(finest, frame / pyramid.coarsest_size)
        depth = round(math.log(coarsest / finest, pyramid.ratio))
        steps = geometric_steps(coarsest, finest, depth)
        levels = [
            pool.scene.level(step, pyramid.frame(size, step), self.window).repeated(count) for step in steps
        ]
        starts = _initial_kernels(levels[0].kernel_size, problem.grey)[:count]
        kernels = cleaned(pool.loop.descend(problem, levels, starts).kernel)
        return [Candidate(kernel, finest) for kernel in kernels.split(1)]


def _is_truncated(kernel: Tensor) -> bool:
    rim = torch.cat([kernel[0, [0, -1]], kernel[0].T[[0, -1]]])
    return bool(rim.max() > _FAINT * kernel.max())


def _initial_kernels(size: int, like: Tensor) -> Tensor:
    point = delta_kernel(size, like)
    column = point.sum(1, keepdim=True) * point.new_ones(size, 1)
    return normalise(torch.cat([point, column, column.mT]))
