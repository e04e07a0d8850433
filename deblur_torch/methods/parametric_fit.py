"""Finding the numbers of a line, a disc or a Gaussian."""

import math
from collections.abc import Sequence
from itertools import product

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..blur import Blur
from ..blur.parametric import Disc, Gaussian, Line
from ..ops.colour import luminance
from ..ops.filters import dilate
from ..ops.fourier import central_lags
from ..ops.kernels import centroid, offsets
from ..ops.overlap import similarity
from ..ops.spots import gaussian_blur, spread
from ..ops.windows import best_window
from ..pipeline.problem import Problem
from ..priors.spectrum import SpectrumModel, block_for

_WINDOW = 768
_BAND = (0.02, 0.35)  # cycles a pixel; JPEG and noise fill the zeros above
_FLOORS = (0.03, 0.15, 0.6)  # how far the zeros are filled, as by a sharp background inside a region
_SHORTEST_LINE, _SMALLEST_DISC = 4, 1.2  # pixels
_PEAKS = 8
_MIN_TILT = 0.35  # pixels from end to end
_STRAIGHT = 0.85  # a `likeness`
_NEAR = 0.35  # of the line's length
_DISC_RATIO = 1.12


class ParametricFit(nn.Module):
    """A model's fit that needs no room to vary, and so works on a region too."""

    any_scale = True  # it can be fitted on a reduced copy

    def nearest(self, kernel: Tensor) -> Blur:
        """The model's blur that has the second moments of `kernel` (1, s, s)."""
        raise NotImplementedError

    def likeness(self, kernel: Tensor) -> Tensor:
        """The correlation of `kernel` with its `nearest` blur. Both are smoothed: estimates are rough."""
        shapes = (self.nearest(kernel).kernel, kernel)
        return similarity(*(gaussian_blur(F.pad(shape, (3,) * 4)[None], 1.0)[0] for shape in shapes))


class LineFit(ParametricFit):
    """`blur=line`. A line of length L puts zeros in the spectrum, and so a dip in the cepstrum at a lag of L.

    The deepest dips and the method's own kernel are the starts. The spectrum's likelihood refines them.
    Stripes in the scene, such as a grille, make dips too: so a kernel that is clearly a line rules out the
    dips that are far from it.
    """

    def nearest(self, kernel: Tensor) -> Line:
        return _line(_end_to_end(kernel), 0)

    def forward(self, problem: Problem, kernel: Tensor) -> Line:
        model = _spectrum(problem)
        longest = min(problem.kernel_size, model.shape[0] // 2 - 1)
        dips, own = _dips(model, longest), _end_to_end(kernel).clamp(-longest, longest)
        if own.norm() > 2 * _SHORTEST_LINE and self.likeness(kernel) > _STRAIGHT:
            distance = torch.minimum((dips - own).norm(dim=1), (dips + own).norm(dim=1))
            dips = dips[distance < _NEAR * own.norm()]
        lags = torch.cat([dips, own])
        index, floor = _likeliest(model, _line(lags, longest + 2 | 1).kernel, _FLOORS)

        def best(lags: Tensor) -> Tensor:
            return lags[_likeliest(model, _line(lags, longest + 2 | 1).kernel, [floor])[0]]

        lag = lags[index]
        for step in (0.6, 0.3):
            lag = best(lag + step * lag.new_tensor(list(product((0, -1, 1), repeat=2))))
        # The spectrum cannot tell a tilt of a third of a pixel, and pans mostly follow the rows or columns.
        lag = lag * (lag.abs() > _MIN_TILT)
        lengths = 1 + 0.15 * offsets(9, lag)[:, None] / lag.norm().clamp_min(1)
        return _line(best(lag * lengths)[None], 0)


class DiscFit(ParametricFit):
    """`blur=disc`: the radius under which the photo's spectrum is likeliest."""

    def nearest(self, kernel: Tensor) -> Disc:
        return Disc((spread(kernel) * 2**0.5).clamp_min(_SMALLEST_DISC))

    def forward(self, problem: Problem, kernel: Tensor) -> Disc:
        model = _spectrum(problem)
        # The method's kernel bounds the search, loosely.
        largest = min(max(8.0, 4 * float(spread(kernel))), problem.kernel_size / 2, model.shape[0] / 4)
        count = 1 + int(math.log(max(1.0, largest / _SMALLEST_DISC), _DISC_RATIO))

        def best(radii: Tensor) -> Tensor:
            return radii[_likeliest(model, Disc(radii).kernel, _FLOORS[:2])[0]]

        radius = best(_SMALLEST_DISC * _DISC_RATIO ** torch.arange(count, device=kernel.device).to(kernel))
        return Disc(best(radius * _DISC_RATIO ** (0.25 * offsets(7, kernel))))


class GaussianFit(ParametricFit):
    """`blur=gauss`. A Gaussian leaves no zeros, so its width is that of the method's kernel."""

    def nearest(self, kernel: Tensor) -> Gaussian:
        return Gaussian((spread(kernel) / 2**0.5).clamp_min(0.3))

    def forward(self, problem: Problem, kernel: Tensor) -> Gaussian:
        return self.nearest(kernel)


def _likeliest(model: SpectrumModel, kernels: Tensor, floors: Sequence[float]) -> tuple[int, float]:
    """The index of the best of `kernels` (n, s, s), and the floor under which it is."""
    misfits = torch.cat([model.misfit(kernels[None], floor) for floor in floors])
    row, index = divmod(int(misfits.argmin()), len(kernels))
    return index, floors[row]


def _spectrum(problem: Problem) -> SpectrumModel:
    grey = best_window(luminance(problem.image), _WINDOW)
    return SpectrumModel(
        grey,
        problem.noise,
        block_for(grey, min(problem.kernel_size, 95)),
        _BAND,
    )


def _dips(model: SpectrumModel, longest: int) -> Tensor:
    """(n, 2): the lags, as (down, across), of the cepstrum's deepest dips in its lower half."""
    logs = (model.measured + model.noise).log() * (-(model.radius / _BAND[1]).square()).exp()
    depth = -central_lags(logs + 0j, model.shape, (2 * longest + 1,) * 2)
    place = offsets(2 * longest + 1, depth)
    lags = torch.cartesian_prod(place, place)
    length = lags.norm(dim=1)
    is_dip = (depth >= dilate(depth, 2)).flatten() & (length >= _SHORTEST_LINE) & (lags[:, 0] >= 0)
    # The scene's own spectrum dominates the short lags.
    return lags[(depth.flatten() * length.sqrt() * is_dip).topk(min(_PEAKS, len(lags))).indices]


def _end_to_end(kernel: Tensor) -> Tensor:
    """(1, 2): the line with the second moments of `kernel` (1, s, s)."""
    lags = torch.cartesian_prod(*(offsets(side, kernel) for side in kernel.shape[1:])) - centroid(kernel)
    variances, axes = torch.linalg.eigh(lags.T @ (kernel.flatten()[:, None] * lags))
    return (axes[:, 1] * (12 * (variances[1] - variances[0]) + 1).sqrt())[None]


def _line(lags: Tensor, size: int) -> Line:
    angle = torch.atan2(-lags[:, 0], lags[:, 1]).rad2deg()
    return Line(lags.norm(dim=1).clamp_min(1), (angle + 90) % 180 - 90, size=size)
