"""Turning a rough kernel into a fine one."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from ...ops.kernels import prune, reframe, shift_kernel
from ...priors.spectrum import SpectrumModel, block_for
from ...settings import require_above, require_count
from ..batches import share
from ..coarse_to_fine import CoarseToFine
from ..problem import Problem
from ..pyramid import Level, Scene, scaled_size
from .scouts import Judge, Lead, scene_of

_SPECTRUM_WINDOW = 1024
_JUDGE_WINDOW = 640


class Heat(nn.Module):
    """Takes rival kernels one level up, on a small window, and keeps the `survivors` that the `judge` likes.

    Rough kernels are hard to rank: one that is merely faint loses to one that is stuck.
    """

    def __init__(self, loop: CoarseToFine, judge: Judge, survivors: int) -> None:
        super().__init__()
        require_count(survivors=survivors)
        self.loop, self.judge, self.survivors = loop, judge, survivors

    def forward(self, problem: Problem, scene: Scene, rivals: Lead) -> Lead:
        step = max(1.0, rivals.step / self.loop.pyramid.ratio)
        level = scene.level(step, scaled_size(_frame(problem, rivals, 1.3), step), self.loop.pyramid.window)
        start = rivals.at(step, level.kernel_size)
        kernels = self.loop.descend(problem, [_copies(level, start)], start).kernel
        wide = scene.level(step, level.kernel_size, _JUDGE_WINDOW)
        misfits = self.judge(wide, [Lead(kernel[None], step) for kernel in kernels])[0]
        return Lead(kernels.index_select(0, misfits.argsort(stable=True)[: self.survivors]), step)


class Refinement(nn.Module):
    """Refines one image's kernel, in a frame cut to its support.

    A `heat` thins out its rivals, and `climb` brings those left to full size, where the power spectrum
    picks one (see `SpectrumModel.misfit` for `floor`).

    Edges leave its position within a pixel open, yet a thin trail is
    only non-negative at the right one. So `settle` runs from `phases`² positions, each result is
    polished for `polish_steps` against the power spectrum, and the one that explains it best wins.
    """

    def __init__(
        self,
        climb: CoarseToFine,
        settle: CoarseToFine,
        phases: int,
        polish_steps: int,
        stiffness: float,
        floor: float,
        heat: Heat | None = None,
    ) -> None:
        super().__init__()
        require_count(phases=phases)
        require_count(0, polish_steps=polish_steps)
        require_above(0, stiffness=stiffness)
        self.heat, self.climb, self.settle, self.floor = heat, climb, settle, floor
        self.phases, self.polish_steps, self.stiffness = phases, polish_steps, stiffness

    def forward(self, problem: Problem, kernels: Tensor, step: float = 1.0) -> Tensor:
        """From rival `kernels` (n, s, s), whose pixels are `step` wide, to one of `problem.kernel_size`."""
        scene = scene_of(problem)
        lead = Lead(kernels, step)
        if self.heat is not None and len(kernels) > 1:
            lead = self.heat(share(problem, 0.0, 0.25), scene, lead)
        rivals = self._climb(share(problem, 0.25, 0.5), scene, lead)
        model = spectrum_model(scene, rivals.shape[-1])
        best = _likeliest(model, rivals, self.floor)
        level = scene.level(
            1.0, min(best.shape[-1], _frame(problem, Lead(best, 1.0), 1.1)), self.settle.pyramid.window
        )
        phases = self._settle(share(problem, 0.5, 1.0), level, best)
        if model.shape[0] >= 2 * level.kernel_size:
            phases = model.polish(phases[None], self.polish_steps, self.stiffness)[0]
        kernel = prune(_likeliest(model, phases, 0.0), self.settle.least_tap, self.settle.least_island)
        return reframe(kernel, problem.kernel_size)

    def _climb(self, problem: Problem, scene: Scene, lead: Lead) -> Tensor:
        pyramid, frame = self.climb.pyramid, _frame(problem, lead, 1.3)
        count = max(1, math.ceil(math.log(lead.step, pyramid.ratio) - 0.2))
        steps = [lead.step ** (index / count) for index in reversed(range(count))]
        levels = [
            _copies(scene.level(step, scaled_size(frame, step), pyramid.window), lead.kernel)
            for step in steps
        ]
        # A small photo gives less to go on in each round, and can afford more of them.
        if pyramid.window is not None:
            levels += levels[-1:] * min(2, pyramid.window**2 // math.prod(scene.shape))
        return self.climb.descend(problem, levels, lead.at(steps[0], levels[0].kernel_size)).kernel

    def _settle(self, problem: Problem, level: Level, kernel: Tensor) -> Tensor:
        fractions = torch.arange(self.phases, device=kernel.device, dtype=kernel.dtype) / self.phases
        shifts = torch.cartesian_prod(fractions, fractions)
        starts = prune(shift_kernel(reframe(kernel, level.kernel_size), shifts), self.settle.least_tap)
        return self.settle.descend(problem, [_copies(level, starts)], starts).kernel


def _copies(level: Level, kernels: Tensor) -> Level:
    """One image as a batch, so that rival kernels share launches."""
    return replace(level, blurred=level.blurred.expand(len(kernels), -1, -1, -1))


def spectrum_model(scene: Scene, kernel_size: int) -> SpectrumModel:
    grey = scene.level(1.0, kernel_size, _SPECTRUM_WINDOW).blurred
    block = block_for(grey, kernel_size)
    return SpectrumModel(grey, scene.noise, block, (0.04, 1.0))


def _likeliest(model: SpectrumModel, kernels: Tensor, floor: float) -> Tensor:
    if len(kernels) == 1:
        return kernels
    fitting = kernels if kernels.shape[-1] < model.shape[0] else reframe(kernels, model.shape[0] - 1)
    return kernels.index_select(0, model.misfit(fitting[None], floor)[0].argmin(0, keepdim=True))


def _frame(problem: Problem, lead: Lead, spare: float) -> int:
    return (
        min(
            math.ceil(spare * float(lead.extent().max()) + 2 * lead.step + 4),
            round(1.2 * problem.kernel_size) + 2,
        )
        | 1
    )
