"""Turning a rough kernel into a fine one."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from ...config.checks import require_above, require_count
from ...ops.kernels import prune, reframe, shift_kernel
from ..batches import Group, common_frame, in_groups, progress_span
from ..coarse_to_fine import CoarseToFine
from ..problem import Problem
from ..pyramid import Level, scaled_size
from .candidates import Candidate, Judge, likeliest, scene_of, spectrum_model
from .frames import frame_size

_JUDGE_WINDOW = 640
_ROOMY, _TIGHT = 1.3, 1.1  # a frame over the support, for a kernel that may still grow and one that is done

Stage = Callable[[Problem, Candidate, int], Tensor]
"""From each image's rival kernels, and the side of their frame in full-size pixels, to better ones."""


class Shortlist(nn.Module):
    """Refines rival kernels by one level on a small window before ranking them, since rough ones rank poorly.

    Parameters
    ----------
    loop : CoarseToFine
        Runs on that level.
    judge : Judge
        Ranks the results.
    survivors : int
        How many are kept.
    """

    def __init__(self, loop: CoarseToFine, judge: Judge, survivors: int) -> None:
        super().__init__()
        require_count(survivors=survivors)
        self.loop, self.judge, self.survivors = loop, judge, survivors

    def step_after(self, step: float) -> float:
        return max(1.0, step / self.loop.pyramid.ratio)

    def forward(self, problem: Problem, rivals: Candidate, frame: int) -> Tensor:
        scene, step = scene_of(problem), self.step_after(rivals.step)
        level = scene.level(step, scaled_size(frame, step), self.loop.pyramid.window)
        start = rivals.at(step, level.kernel_size)
        kernels = self.loop.descend(problem, [_copies(level, start)], start).kernel
        candidates = [Candidate(kernel, step) for kernel in _by_image(problem, kernels).unbind(1)]
        misfits = self.judge(scene.level(step, level.kernel_size, _JUDGE_WINDOW), candidates)
        return likeliest(kernels, misfits, self.survivors)


class Refinement(nn.Module):
    """Refines each image's kernel to sub-pixel accuracy, in a frame that follows its support.

    Parameters
    ----------
    upscale, subpixel : CoarseToFine
        The loops that bring a kernel to full size, and that fit it there.
    phases : int
        Sub-pixel offsets to try along each axis, since a thin trail is non-negative only at the right
        one.
    polish_steps, proximal_weight : int and float
        Gradient steps on each result's spectral likelihood, and the pull back to where it started.
    floor : float
        Of `SpectrumModel.misfit`, which picks the result.
    shortlist : Shortlist or None
        Thins out rival kernels first.
    """

    def __init__(
        self,
        upscale: CoarseToFine,
        subpixel: CoarseToFine,
        phases: int,
        polish_steps: int,
        proximal_weight: float,
        floor: float,
        shortlist: Shortlist | None = None,
    ) -> None:
        super().__init__()
        require_count(phases=phases)
        require_count(0, polish_steps=polish_steps)
        require_above(0, proximal_weight=proximal_weight)
        self.shortlist, self.upscale, self.subpixel, self.floor = shortlist, upscale, subpixel, floor
        self.phases, self.polish_steps, self.proximal_weight = phases, polish_steps, proximal_weight

    def forward(self, problem: Problem, kernels: Tensor, step: float = 1.0) -> Tensor:
        """From each image's n rivals (B · n, s, s), whose pixels are `step` wide, to one at full size."""
        problem, candidate = scene_of(problem).narrowed(problem), Candidate(kernels, step)
        if self.shortlist is not None and len(kernels) > len(problem.grey):
            candidate = Candidate(
                _run(self.shortlist, progress_span(problem, 0.0, 0.25), candidate, _ROOMY),
                self.shortlist.step_after(step),
            )
        best = _run(self._upscale, progress_span(problem, 0.25, 0.5), candidate, _ROOMY)
        kernel = _run(self._subpixel, progress_span(problem, 0.5, 1.0), Candidate(best, 1.0), _TIGHT)
        return reframe(kernel, problem.kernel_size)

    def _upscale(self, problem: Problem, candidate: Candidate, frame: int) -> Tensor:
        scene, pyramid = scene_of(problem), self.upscale.pyramid
        count = max(1, math.ceil(math.log(candidate.step, pyramid.ratio) - 0.2))
        steps = [candidate.step ** (index / count) for index in reversed(range(count))]
        levels = [
            _copies(scene.level(step, scaled_size(frame, step), pyramid.window), candidate.kernel)
            for step in steps
        ]
        # A small photo converges more slowly, and its rounds are cheap.
        if pyramid.window is not None:
            levels += levels[-1:] * min(2, pyramid.window**2 // math.prod(scene.shape))
        rivals = self.upscale.descend(problem, levels, candidate.at(steps[0], levels[0].kernel_size)).kernel
        if len(rivals) == len(problem.grey):
            return rivals
        return likeliest(rivals, spectrum_model(scene, frame).misfit(_by_image(problem, rivals), self.floor))

    def _subpixel(self, problem: Problem, candidate: Candidate, frame: int) -> Tensor:
        """From `phases`² positions of each kernel; of the polished results the likeliest is kept."""
        scene, kernel, loop = scene_of(problem), candidate.kernel, self.subpixel
        level = scene.level(1.0, frame, loop.pyramid.window)
        model = spectrum_model(scene, round(frame * _ROOMY / _TIGHT))
        fractions = torch.arange(self.phases, device=kernel.device, dtype=kernel.dtype) / self.phases
        shifts = torch.cartesian_prod(fractions, fractions)
        copies = reframe(kernel, level.kernel_size).repeat_interleave(len(shifts), 0)
        starts = prune(shift_kernel(copies, shifts.repeat(len(kernel), 1)), loop.least_tap)
        rivals = _by_image(problem, loop.descend(problem, [_copies(level, starts)], starts).kernel)
        if model.shape[0] >= 2 * level.kernel_size:
            rivals = model.polish(rivals, self.polish_steps, self.proximal_weight)
        return prune(likeliest(rivals.flatten(0, 1), model.misfit(rivals)), loop.least_tap, loop.least_island)


def _run(stage: Stage, problem: Problem, rivals: Candidate, spare: float) -> Tensor:
    """`stage` on each group of images whose rivals need the same frame."""
    extents, widest = _by_image(problem, rivals.extent()).amax(1), (round(1.2 * problem.kernel_size) + 2) | 1
    frames = [min(frame_size(spare * extent + 2 * rivals.step + 2), widest) for extent in extents.tolist()]

    def together(group: Group[int]) -> Sequence[Tensor]:
        kernels = stage(group.problem(), Candidate(group.pick(rivals.kernel), rivals.step), group.key)
        return kernels.chunk(len(group.members))

    return common_frame(in_groups(problem, frames, together))


def _by_image(problem: Problem, rivals: Tensor) -> Tensor:
    return rivals.unflatten(0, (len(problem.grey), -1))


def _copies(level: Level, kernels: Tensor) -> Level:
    """Each image once for each of its rival kernels, so that those share launches."""
    return level.repeated(len(kernels) // len(level.blurred))
