"""`method/refine=spectral`: a sub-pixel fit after any method."""

import math
from collections.abc import Callable, Sequence
from itertools import count

import torch
from torch import Tensor, nn

from ...config.checks import require_above, require_count
from ...ops.kernels import extent, prune, reframe, shift_kernel
from ...pipeline.batches import Group, common_frame, in_groups, progress_span
from ...pipeline.problem import Problem
from ..coarse_to_fine import CoarseToFine
from .candidates import Candidate, scene_of, spectrum_model

_ROOMY, _TIGHT = 1.3, 1.1  # the frame over the support, for a kernel that may still grow and a finished one


class Refinement(nn.Module):
    """Refines each image's kernel to sub-pixel accuracy, in a frame that follows its support.

    Parameters
    ----------
    upscale, subpixel : CoarseToFine
        The loops that fit the kernel at full size: once without a shift, and then from each sub-pixel offset.
    phases : int
        The offsets to try along each axis, since a thin trail is non-negative only at the right one.
    polish_steps, proximal_weight : int and float
        Of the spectral polish of each result, as in `Polish`. The likeliest result is kept.
    """

    def __init__(
        self,
        upscale: CoarseToFine,
        subpixel: CoarseToFine,
        phases: int,
        polish_steps: int,
        proximal_weight: float,
    ) -> None:
        super().__init__()
        require_count(phases=phases)
        require_count(0, polish_steps=polish_steps)
        require_above(0, proximal_weight=proximal_weight)
        self.upscale, self.subpixel = upscale, subpixel
        self.phases, self.polish_steps, self.proximal_weight = phases, polish_steps, proximal_weight

    def forward(self, problem: Problem, kernels: Tensor) -> Tensor:
        problem = scene_of(problem).narrowed(problem)
        kernels = _by_frame(self._refit, progress_span(problem, 0.0, 0.4), kernels, _ROOMY)
        kernels = _by_frame(self._subpixel, progress_span(problem, 0.4, 1.0), kernels, _TIGHT)
        return reframe(kernels, problem.kernel_size)

    def _refit(self, problem: Problem, kernels: Tensor, frame: int) -> Tensor:
        scene, window = scene_of(problem), self.upscale.pyramid.window
        level = scene.level(1.0, frame, window)
        # A small photo converges more slowly, and its rounds are cheap.
        repeats = 1 + min(2, (window or 0) ** 2 // math.prod(scene.shape))
        start = Candidate(kernels, 1.0).at(1.0, level.kernel_size)
        return self.upscale.descend(problem, [level] * repeats, start).kernel

    def _subpixel(self, problem: Problem, kernels: Tensor, frame: int) -> Tensor:
        scene, loop = scene_of(problem), self.subpixel
        level = scene.level(1.0, frame, loop.pyramid.window)
        model = spectrum_model(scene, round(frame * _ROOMY / _TIGHT))
        fractions = torch.arange(self.phases, device=kernels.device, dtype=kernels.dtype) / self.phases
        shifts = torch.cartesian_prod(fractions, fractions)
        copies = reframe(kernels, level.kernel_size).repeat_interleave(len(shifts), 0)
        starts = prune(shift_kernel(copies, shifts.repeat(len(kernels), 1)), loop.least_tap)
        found = loop.descend(problem, [level.repeated(len(shifts))], starts).kernel
        found = found.unflatten(0, (len(kernels), -1))
        if model.resolves(level.kernel_size):
            found = model.polish(found, self.polish_steps, self.proximal_weight)
        best = found.take_along_dim(model.misfit(found).argmin(1)[:, None, None, None], 1)[:, 0]
        return prune(best, loop.least_tap, loop.least_island)


def frame_size(least: float) -> int:
    """The first side of 7, 9, 11, 15, 19, 23, 31, 39, 47, 63, … that is at least `least`.

    Twice each side is just under a fast FFT size. Images that get the same side run as one batch.
    """
    sides = ((times << doublings) - 1 for doublings in count(1) for times in (4, 5, 6))
    return next(side for side in sides if side >= least)


def _by_frame(
    step: Callable[[Problem, Tensor, int], Tensor], problem: Problem, kernels: Tensor, spare: float
) -> Tensor:
    """Run `step` on each group of images whose kernels need the same frame."""
    widest = (round(1.2 * problem.kernel_size) + 2) | 1
    frames = [min(frame_size(spare * length + 4), widest) for length in extent(kernels).tolist()]

    def together(group: Group[int]) -> Sequence[Tensor]:
        return step(group.problem, group.pick(kernels), group.key).split(1)

    return common_frame(in_groups(problem, frames, together))
