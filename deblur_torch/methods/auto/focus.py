"""A proposer for missed focus, which edge priors mistake for a smaller, softer blur."""

import math

import torch
from torch import nn

from ...ops.spots import disc_kernel
from ...settings import require_above
from ..problem import Problem
from ..pyramid import Level
from .candidates import Candidate, likeliest
from .judging import FittedJudge

_WINDOW = 192
_SMALLEST = 1.3  # pixels of radius


class DiscProposer(nn.Module):
    """The circle of confusion that the `judge` likes best, among radii a factor of `ratio` apart."""

    def __init__(self, judge: FittedJudge, ratio: float) -> None:
        super().__init__()
        require_above(1, ratio=ratio)
        self.judge, self.ratio = judge, ratio

    def forward(self, problem: Problem, level: Level) -> Candidate:
        size, grey = level.kernel_size, level.blurred
        largest = max(_SMALLEST, size / 2 - 1)
        # On a reduced photo the small ones are left to a finer level.
        count = 1 + int(math.log(min(largest / _SMALLEST, 8 / level.step + 1), self.ratio))
        radii = largest / self.ratio ** torch.arange(count, device=grey.device, dtype=grey.dtype)
        discs = disc_kernel(radii, size, rim=1.5).expand(len(grey), -1, -1, -1)
        gains = self.judge.predict(level, discs, _WINDOW).gain
        return Candidate(likeliest(discs.flatten(0, 1), -gains), level.step)
