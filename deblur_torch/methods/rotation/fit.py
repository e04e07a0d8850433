"""From a photo and a first kernel to a `Rotation`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...blur import Blur, Rotation, Uniform
from ...config.checks import require_above, require_count, require_non_negative
from ...ops.fourier import Shape, spatial_shape
from ...ops.groups import upload
from ...ops.kernels import extent, resample_kernel
from ...ops.overlap import similarity
from ...ops.resampling import resize, scaled_shape
from ...ops.spots import gaussian_blur
from ...ops.windows import CELL, cornerness
from ...pipeline.batches import progress_span
from ...pipeline.problem import Problem
from ..coarse_to_fine import CoarseToFine, State
from ..pyramid import Level, scaled_size, steps_between
from .poses import Poses, Windows

_FILM_DIAGONAL = math.hypot(36, 24)  # mm
_USUAL_FOCAL_LENGTH = 35.0  # mm, for that film
_MIN_FRAME = 45  # pixels; the uniform kernel may have missed most of a blur that varies
_SEARCH_LATTICE = 27  # up to this side the lattice has all the `reach`; then it is cut to the trails
_WIDEST_LATTICE = 61  # a longer blur is fitted on a reduced photo
_SPARE, _MARGIN = 1.2, 3  # of a frame over its longest trail: a factor, and pixels of the search's level
_SAME = 0.95  # the correlation above which the windows have found no other kernel than the first
_MIN_SPACING = 0.6  # of the windows, over their side


class PoseLoop(CoarseToFine):
    """The shared loop, on `Windows`. It carries poses between levels, and the kernels follow from them."""

    def follow(self, problem: Problem, levels: Sequence[Windows], poses: Poses) -> Poses:
        """Run through `levels`, from `poses` on the first."""
        return self.descend(problem, levels, poses.kernels(self.most_poses), {"poses": poses}).memory["poses"]

    def enlarge(self, state: State, coarse: Level, fine: Level) -> None:
        assert isinstance(fine, Windows)
        state.memory["poses"] = poses = state.memory["poses"].on(fine)
        state.kernel, state.latent = poses.kernels(self.most_poses), fine.blurred
        state.on_canvas = state.edges = None

    @property
    def most_poses(self) -> int:
        return self.kernel_step.most_poses  # type: ignore[return-value]


class RotationFit(nn.Module):
    """Fits a camera's rotation on windows from all over the photo, and its focal length unless that is known.

    Parameters
    ----------
    loop : PoseLoop
        The coarse-to-fine loop, with `PoseFit` as its kernel step.
    window, most_windows : int
        The windows' least side in pixels, and their number. A long trail gets larger ones, and fewer. The
        coarse levels have half as many. Small windows are better, since a roll's kernel changes within each.
    reach : float
        A local kernel may be so many times as long as the method's uniform kernel.
    min_variation : float
        If the windows' kernels differ by less on the coarse levels, and resemble the uniform kernel, that is
        returned. It is their mean squared distance from their mean, relative to that mean's energy.
    """

    any_scale = True

    def __init__(
        self, loop: PoseLoop, window: int, most_windows: int, reach: float, min_variation: float = 0.0
    ) -> None:
        super().__init__()
        require_count(32, window=window)
        require_count(4, most_windows=most_windows)
        require_above(0, reach=reach)
        require_non_negative(min_variation=min_variation)
        self.min_variation = min_variation
        self.loop, self.window, self.most_windows, self.reach = loop, window, most_windows, reach

    def forward(self, problem: Problem, kernel: Tensor) -> Blur:
        shape = spatial_shape(problem.grey)
        pyramid, widest = self.loop.pyramid, min(min(shape) // 3 | 1, problem.kernel_size)
        frame = min(widest, max(_MIN_FRAME, math.ceil(self.reach * float(extent(kernel)[0]) + 4)) | 1)
        middle = max(1.0, frame / _SEARCH_LATTICE)
        steps = pyramid.steps(replace(problem, kernel_size=round(frame / middle)))
        levels = [self._windows(problem, step * middle, frame, self.most_windows // 2) for step in steps]
        focal_length = (problem.focal_length or _USUAL_FOCAL_LENGTH) / _FILM_DIAGONAL * math.hypot(*shape)
        start = resample_kernel(kernel, levels[0].kernel_size, 1 / levels[0].step)
        poses = Poses.without_roll(start, levels[0], focal_length)
        poses = self.loop.follow(progress_span(problem, 0.0, 0.6), levels, poses)

        kernels = poses.kernels(self.loop.most_poses)
        first = resample_kernel(kernel, kernels.shape[-1], 1 / middle)
        length, variation, likeness = torch.stack(
            [extent(kernels).max(), *_compared(kernels, first)]
        ).tolist()
        if variation < self.min_variation and likeness > _SAME:
            return Uniform(kernel)
        frame = min(widest, math.ceil((_SPARE * length + _MARGIN) * middle) | 1)
        finest = max(1.0, frame / _WIDEST_LATTICE)
        steps = steps_between(middle, finest, pyramid.ratio)
        levels = [self._windows(problem, step, frame, self.most_windows) for step in steps]
        poses = self.loop.follow(progress_span(problem, 0.6, 1.0), levels, poses.on(levels[0]))

        index = poses.heaviest(self.loop.most_poses)
        weights = poses.weights.flatten()[index]
        used = int((weights > 0).sum())
        rotations = poses.subdivided(index[:used], math.ceil(finest - 0.1))
        weights = weights[:used].repeat_interleave(len(rotations) // used)
        weights = weights / weights.sum()
        return Rotation(weights[None], rotations - weights @ rotations, float(poses.focal_length), shape)

    def _windows(self, problem: Problem, step: float, frame: int, most: int) -> Windows:
        whole = spatial_shape(problem.grey)
        grey = resize(problem.grey, scaled_shape(whole, 1 / step), self.loop.pyramid.lobes)
        shape, size = spatial_shape(grey), scaled_size(frame, step)
        # Even a coarse level needs windows in several places, to tell roll from a shift.
        side = min(max(self.window, round(2.5 * size)), max(min(shape) * 2 // 5, 2 * size), min(shape))
        count = round(most * max(0.4, min(1, self.window / side) ** 2))  # as many pixels in all
        corners = _best_corners(grey, side, count)

        def cut(image: Tensor) -> Tensor:
            return torch.cat([image[..., top : top + side, left : left + side] for top, left in corners])

        windows = cut(grey)
        known = None if problem.known is None else cut(resize(problem.known, shape, 1).clamp(0, 1))
        places = upload(torch.tensor(corners, device="cpu", dtype=grey.dtype), grey.device)
        points = torch.stack([((places[:, d] + side / 2) / shape[d] - 0.5) * whole[d] for d in (0, 1)], 1)
        radius, finds_focal_length = math.hypot(*whole) / 2, problem.focal_length is None
        noise, size = problem.noise.expand(len(windows), -1, -1, -1), min(size, (side - 1) | 1)
        return Windows(
            windows, noise, size, step, places * step, points, radius, finds_focal_length, known=known
        )


def _compared(kernels: Tensor, first: Tensor) -> tuple[Tensor, Tensor]:
    """How much the windows' `kernels` vary, and the correlation of their mean with the `first` kernel."""
    smooth, first = gaussian_blur(torch.cat([kernels, first])[None], 0.8)[0].split([len(kernels), 1])
    mean = smooth.mean(0, keepdim=True)
    return smooth.var(0, correction=0).sum() / mean.square().sum(), similarity(mean, first)[0]


def _best_corners(grey: Tensor, side: int, most: int) -> list[Shape]:
    """Of windows that are rich in corners and far apart, since a roll shows in their difference."""
    cells, shape = cornerness(grey), spatial_shape(grey)
    score = F.avg_pool2d(cells, min(max(1, side // CELL), *cells.shape[2:]), 1)[0, 0].cpu().numpy()
    places = np.minimum(CELL * np.indices(score.shape).reshape(2, -1).T, np.subtract(shape, side))
    nearest, chosen = np.full(len(places), float(max(shape))), list[Shape]()
    while len(chosen) < most and (is_free := nearest >= _MIN_SPACING * side).any():
        top, left = places[((score.ravel() + 1e-12) * nearest * is_free).argmax()].tolist()
        nearest = np.minimum(nearest, np.hypot(*(places - (top, left)).T))
        chosen.append((top, left))
    return chosen
