"""The ways in which `auto` improves on its best candidates."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import cast

from torch import Tensor, nn
from torch.nn import functional as F

from ...config.checks import require_above, require_count, require_non_negative
from ...ops.overlap import similarity
from ...ops.spots import gaussian_blur
from ...pipeline.batches import progress_parts
from ...pipeline.problem import Problem
from ..models import BlurChoice
from ..parametric_fit import ParametricFit
from ..pyramid import scaled_size, steps_between
from .candidates import Candidate, cleaned, spectrum_model
from .pool import PATCHES, Pool

_MARGIN = 4  # pixels of a candidate's own level, for the faint ends of a trail


class Stage(nn.Module):
    """Refines the `count` best candidates. The judge ranks them and the results on `patches` patches."""

    count, patches = 1, PATCHES

    def forward(self, problem: Problem, pool: Pool, best: Sequence[Candidate]) -> list[Candidate]:
        parts = progress_parts(problem, len(best))
        return [
            new
            for part, candidate in zip(parts, best, strict=True)
            for new in self.improve(part, pool, candidate)
        ]

    def improve(self, problem: Problem, pool: Pool, candidate: Candidate) -> list[Candidate]:
        raise NotImplementedError


class Shapes(Stage):
    """Fits a line and a disc, which the spectrum's zeros give more exactly than edges do.

    Parameters
    ----------
    fits : dict
        By name. None leaves one out.
    min_similarity : float
        A fit runs only if the best kernel's correlation with its shape is higher.
    """

    def __init__(self, fits: Mapping[str, ParametricFit | None], min_similarity: float) -> None:
        super().__init__()
        require_non_negative(min_similarity=min_similarity)
        self.fits = nn.ModuleDict({name: fit for name, fit in fits.items() if fit is not None})
        self.min_similarity = min_similarity

    def improve(self, problem: Problem, pool: Pool, candidate: Candidate) -> list[Candidate]:
        kernel = candidate.blur.kernel
        sized = replace(problem, kernel_size=min(problem.kernel_size, kernel.shape[-1] + _MARGIN))
        fits = (
            fit
            for fit in cast(Iterable[ParametricFit], self.fits.values())
            if _correlation(fit.nearest(kernel).kernel, kernel) > self.min_similarity
        )
        return [Candidate(fit(sized, kernel).kernel, 1.0) for fit in fits]


class Descent(Stage):
    """Continues the coarse-to-fine loop on finer levels.

    Parameters
    ----------
    count : int
        How many of the best candidates it refines.
    trail : int or None
        It stops where the trail is so many pixels long. None goes to full size.
    window : int
        The side of each level, in pixels.
    spare : float
        The frame's side, as a multiple of the trail's length so far.
    repeats : int
        How often the last level is run.
    """

    def __init__(self, count: int, trail: int | None, window: int, spare: float, repeats: int) -> None:
        super().__init__()
        require_count(count=count, repeats=repeats, trail=1 if trail is None else trail)
        require_count(32, window=window)
        require_above(0, spare=spare)
        self.count, self.trail, self.window, self.spare = count, trail, window, spare
        self.repeats = repeats

    def improve(self, problem: Problem, pool: Pool, candidate: Candidate) -> list[Candidate]:
        length = float(candidate.extent())
        frame = min(problem.kernel_size, math.ceil(self.spare * length + _MARGIN * candidate.step) | 1)
        finest = 1.0 if self.trail is None else min(candidate.step, max(1.0, length / self.trail))
        steps = steps_between(candidate.step, finest, pool.loop.pyramid.ratio)
        levels = [pool.scene.level(step, scaled_size(frame, step), self.window) for step in steps]
        levels += levels[-1:] * (self.repeats - 1)
        start = candidate.at(steps[0], levels[0].kernel_size)
        return [Candidate(cleaned(pool.loop.descend(problem, levels, start).kernel), finest)]


class Polish(Stage):
    """Fits the best kernel to the power spectrum, which resolves a thin trail more finely than edges do.

    Parameters
    ----------
    steps, proximal_weight : int and float
        Newton steps on the spectral likelihood, and the weight of a proximal term on the start.
    """

    def __init__(self, steps: int, proximal_weight: float) -> None:
        super().__init__()
        require_count(steps=steps)
        require_above(0, proximal_weight=proximal_weight)
        self.steps, self.proximal_weight = steps, proximal_weight

    def improve(self, problem: Problem, pool: Pool, candidate: Candidate) -> list[Candidate]:
        frame = min(problem.kernel_size, math.ceil(float(candidate.extent())) + 2 * _MARGIN | 1)
        model = spectrum_model(pool.scene, frame + _MARGIN)
        if candidate.step > 1 or not model.resolves(frame):
            return []
        polished = model.polish(candidate.at(1.0, frame)[None], self.steps, self.proximal_weight)[0]
        return [Candidate(cleaned(polished), 1.0)]


class Models(Stage):
    """The fits of `blur=auto`. They differ from one kernel mostly in the corners, so get more patches."""

    patches = 8

    def __init__(self, choice: BlurChoice) -> None:
        super().__init__()
        self.choice = choice

    def improve(self, problem: Problem, pool: Pool, candidate: Candidate) -> list[Candidate]:
        error = float(pool.prediction.mean(pool.prediction.kernel_error))
        kernel = candidate.blur.kernel
        blurs = self.choice.others(problem, kernel, error)
        return [Candidate(blur.kernel, 1.0, blur) for blur in blurs if blur.kernel is not kernel]


def _correlation(shape: Tensor, kernel: Tensor) -> Tensor:
    """The correlation with the smoothed shape, since an estimate is softer than an ideal shape."""
    return similarity(gaussian_blur(F.pad(shape, (3,) * 4)[None], 1.0)[0], kernel)
