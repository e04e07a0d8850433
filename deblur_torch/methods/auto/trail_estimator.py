"""Trails that agree, and that account for the thin lights of a photo, are its kernel (Hu et al. 2014).

The judge cannot see this: to it a trail is a sharp line, and so a sign of no blur.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...ops.fourier import apply_filter, fast_size, power, spatial_shape, transfer_function
from ...ops.kernels import extent, normalise, prune, resample_kernel, safe_centre
from ...ops.overlap import overlaps, similarity
from ...ops.tone import USUAL_GAMMA
from ...ops.windows import best_corner, crop, window_shape
from ...settings import require_count, require_non_negative
from ...solvers.linear import projected_gradients
from ..problem import Estimate, Problem
from .decision import CLEAR_GAIN, Assessed, uniform
from .trails import has_highlights, light_trails, likeness, thin_marks

_VIEWS = ((35, 1), (37, 2), (45, 3))  # a frame, and the reduction of the photo
_WINDOW = 384
_SHORTEST = 11  # pixels; below this, any two lamps are alike
_SHORTEST_RULING = 16  # pixels; a sharp photo can have shorter bright dashes that agree
_WIDEST_CUT = 101
_FAR_SHORTER = 0.6
_ERROR = 0.45  # a clipped trail gives the kernel's path, but not its weights


class TrailEstimate(NamedTuple):
    kernel: Tensor  # (1, s, s)
    agreement: float  # its similarity to the two other trails that are most like it
    explained: float  # the share of the thin lights' energy that points of light under it account for


class TrailEstimator(nn.Module):
    """Reads the kernel of one night photo from `count` trails of each of a few sizes."""

    def __init__(self, count: int, least_agreement: float, least_explained: float) -> None:
        super().__init__()
        require_count(3, count=count)
        require_non_negative(least_agreement=least_agreement, least_explained=least_explained)
        self.count, self.least_agreement, self.least_explained = count, least_agreement, least_explained

    def against(self, problem: Problem, judged: Assessed) -> Estimate | None:
        """The trails' own estimate, if the `judged` kernel gains little and is far shorter than they are."""
        if judged.merit > CLEAR_GAIN or (trails := self(problem.image, problem.kernel_size)) is None:
            return None
        length = extent(trails.kernel)
        if length < _SHORTEST_RULING or extent(judged.blur.kernel) > _FAR_SHORTER * length:
            return None
        one = trails.kernel.new_ones(1)
        blur = replace(uniform(trails.kernel), gamma=USUAL_GAMMA * one, error=_ERROR * one.view(1, 1, 1, 1))
        return replace(Estimate.of(blur), confidence=trails.agreement * trails.explained * one)

    def forward(self, image: Tensor, largest: int) -> TrailEstimate | None:
        """None if `image` (1, C, H, W) has no such trails that fit a frame of `largest`."""
        if not has_highlights(image):
            return None
        bright = image.mean(1, keepdim=True)
        views = [(size, step) for size, step in _VIEWS if 3 * size * step < min(spatial_shape(image))]
        readings = [own for view in views if (own := self._read(bright, *view, largest)) is not None]
        best = max(readings, key=lambda own: own.agreement * own.explained, default=None)
        return None if best is None else best._replace(kernel=self._consensus(bright, best.kernel))

    def _read(self, bright: Tensor, size: int, step: int, largest: int) -> TrailEstimate | None:
        bright = F.avg_pool2d(bright, step)
        trails, merit = light_trails(bright, size, self.count)
        alike, lengths = likeness(trails)[0] * (merit > 0), extent(trails[0])
        agreement = alike.topk(3).values[:, 1:].mean(1) * (merit[0] > 0)
        # One that fills its frame is a piece of something longer.
        whole = (lengths >= _SHORTEST) & (lengths <= min(size - 3, largest / step))
        thinness = lengths * trails[0].square().sum((1, 2))  # 1 for a hairline
        score, best = ((whole & (agreement >= self.least_agreement)) * agreement**2 * thinness * lengths).max(
            0
        )
        if not score > 0:
            return None
        trail = trails[:, int(best)]
        explained = _explained(thin_marks(bright)[0], trail)
        kernel = resample_kernel(trail, size * step | 1, step, safe_centre(trail))
        return (
            TrailEstimate(kernel, float(agreement[best]), explained)
            if explained >= self.least_explained
            else None
        )

    def _consensus(self, bright: Tensor, trail: Tensor) -> Tensor:
        """The median of the trails that are most like `trail`, each laid on it."""
        length = round(1.3 * float(extent(trail))) + 4
        step = 1 + length // _WIDEST_CUT
        size = length // step | 1
        trail = resample_kernel(trail, size, 1 / step, safe_centre(trail, 0.05, size * step))
        cuts, merit = (part[0] for part in light_trails(F.avg_pool2d(bright, step), size, self.count))
        cuts = cuts[(similarity(cuts, trail.expand_as(cuts)) * (merit > 0)).topk(3).indices]
        peaks = overlaps(cuts, trail.expand_as(cuts)).flatten(1).argmax(1)
        shifts = torch.stack([peaks // (2 * size - 1), peaks % (2 * size - 1)], 1).to(trail) - (size - 1)
        middle = resample_kernel(cuts, size, centre=shifts).sort(0).values[1:2]
        middle = prune(middle, 0.06, 0.05)
        return resample_kernel(middle, size * step | 1, step, safe_centre(middle).round())


def _explained(marks: Tensor, trail: Tensor) -> float:
    """By points of light, none negative, under `trail`. A dot, or a line across it, is left over."""
    size, shape = trail.shape[-1], window_shape(spatial_shape(marks), _WINDOW)
    energy = F.avg_pool2d(marks.square(), 16, ceil_mode=True)
    marks = crop(marks, best_corner(energy, spatial_shape(marks), shape), shape)
    grid = fast_size(shape[0] + size), fast_size(shape[1] + size)
    marks = F.pad(marks, (0, grid[1] - shape[1], 0, grid[0] - shape[0]))
    transfer = transfer_function(normalise(trail ** (1 / USUAL_GAMMA))[:, None], grid)
    pull, kept = apply_filter(marks, transfer.conj()), 1 - power(transfer)
    points = projected_gradients(lambda own: apply_filter(own, kept).add_(pull), pull, 40)
    left = (marks - apply_filter(points, transfer)).square().sum()
    return 1 - float(left / marks.square().sum().clamp_min(1e-12))
