"""An image step for writing and line drawings, after Pan, Hu, Su and Yang 2014."""

from typing import Any

import torch
from torch import Tensor

from ...config.checks import require_above
from ...ops.derivatives import gradient, gradient_adjoint
from ...ops.filters import box_mean, dilate, keep_above
from ...priors.gradients import hard_threshold
from ..coarse_to_fine import State
from ..pyramid import Level
from .l0 import L0Step


class TextStep(L0Step):
    """The l0 prior on gradients and on intensity: most pixels are bare paper, and none is brighter than that.

    A gradient prior alone fails on strokes that are thinner than the blur. Light ink on a dark ground works
    alike. The other settings are `L0Step`'s.

    Parameters
    ----------
    paper_weight : float
        Of the intensity term, relative to that on gradients.
    """

    capturable = True

    def __init__(self, paper_weight: float, **l0: Any) -> None:
        super().__init__(**l0)
        require_above(0, paper_weight=paper_weight)
        self.paper_weight = paper_weight

    def forward(self, level: Level, state: State) -> Tensor:
        weight, penalties = self.penalties(level, state)
        paper, sign = level.once(_paper)
        system = level.wiener_system(state.kernel, level.gradient_power + self.paper_weight)
        latent = level.padded
        thresholds = weight / penalties
        for penalty, threshold, min_ink in zip(penalties, thresholds, thresholds.sqrt(), strict=True):
            ink = latent - paper
            page = torch.addcmul(paper, ink, (sign * ink.detach()).gt_(min_ink))
            edges = gradient_adjoint(*hard_threshold(*gradient(latent), threshold))
            latent = system(penalty, edges.add_(page, alpha=self.paper_weight))
        state.on_canvas = latent
        return level.canvas.crop(latent)


def _paper(level: Level) -> tuple[Tensor, Tensor]:
    """The paper's shade on the canvas, and 1 if the ink is lighter or −1 if it is darker."""
    size, smooth = level.kernel_size, box_mean(level.blurred, 1)
    skew = (smooth - box_mean(smooth, 2 * size)).pow(3).mean((1, 2, 3), keepdim=True)
    sign = 2 * keep_above(skew, 0.0) - 1
    # A closing: it removes the strokes, and keeps the outlines of the page.
    closed = -dilate(-dilate(-sign * smooth, size), size)
    return level.canvas.wrap(-sign * closed), sign
