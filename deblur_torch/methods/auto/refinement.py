"""Turning a rough kernel into a fine one."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from ...ops.fourier import fast_size
from ...ops.kernels import prune, resample_kernel, safe_centre, shift_kernel
from ...priors.spectrum import SpectrumModel
from ...settings import require_above, require_count
from ..batches import share
from ..coarse_to_fine import CoarseToFine
from ..problem import Problem
from ..pyramid import Level, Scene, scaled_size
from .scouts import Lead, scene_of

_SPECTRUM_WINDOW = 1024


class Refinement(nn.Module):
    """Refines one image's kernel, in a frame cut to its support.

    `climb` brings it to full size. Edges leave its position within a pixel open, yet a thin trail is
    only non-negative at the right one. So `settle` runs from `phases`² positions, each result is
    polished for `polish_steps` against the power spectrum, and the one that explains it best wins.
    """

    def __init__(
        self, climb: CoarseToFine, settle: CoarseToFine, phases: int, polish_steps: int, stiffness: float
    ) -> None:
        super().__init__()
        require_count(phases=phases)
        require_count(0, polish_steps=polish_steps)
        require_above(0, stiffness=stiffness)
        self.climb, self.settle = climb, settle
        self.phases, self.polish_steps, self.stiffness = phases, polish_steps, stiffness

    def forward(self, problem: Problem, kernel: Tensor, step: float = 1.0) -> Tensor:
        """From `kernel` (1, s, s), whose pixels are `step` wide, to one of `problem.kernel_size`."""
        scene = scene_of(problem)
        lead = self._climb(share(problem, 0.0, 0.5), scene, Lead(kernel, step))
        level = scene.level(1.0, _frame(problem, lead, 1.1), self.settle.pyramid.window)
        kernels = self._settle(share(problem, 0.5, 1.0), level, lead.kernel)[None]
        grey = scene.level(1.0, level.kernel_size, _SPECTRUM_WINDOW).blurred
        block = min(fast_size(max(64, 2 * level.kernel_size)), min(grey.shape[-2:]) // 2 * 2)
        if block >= 2 * level.kernel_size:
            model = SpectrumModel(grey, problem.noise, block, (0.04, 1.0))
            kernels = model.polish(kernels, self.polish_steps, self.stiffness)
            kernels = kernels.index_select(1, model.misfit(kernels)[0].argmin(0, keepdim=True))
        return _reframe(
            prune(kernels[:, 0], self.settle.least_tap, self.settle.least_island), problem.kernel_size
        )

    def _climb(self, problem: Problem, scene: Scene, lead: Lead) -> Lead:
        pyramid, frame = self.climb.pyramid, _frame(problem, lead, 1.3)
        count = max(1, math.ceil(math.log(lead.step, pyramid.ratio) - 0.2))
        steps = [lead.step ** (index / count) for index in reversed(range(count))]
        levels = [scene.level(step, scaled_size(frame, step), pyramid.window) for step in steps]
        return Lead(self.climb.descend(problem, levels, lead.at(steps[0], levels[0].kernel_size)).kernel, 1.0)

    def _settle(self, problem: Problem, level: Level, kernel: Tensor) -> Tensor:
        fractions = torch.arange(self.phases, device=kernel.device, dtype=kernel.dtype) / self.phases
        shifts = torch.cartesian_prod(fractions, fractions)
        starts = prune(shift_kernel(_reframe(kernel, level.kernel_size), shifts), self.settle.least_tap)
        copies = replace(level, blurred=level.blurred.expand(len(shifts), -1, -1, -1))
        return self.settle.descend(problem, [copies], starts).kernel


def _frame(problem: Problem, lead: Lead, spare: float) -> int:
    return (
        min(math.ceil(spare * float(lead.extent()) + 2 * lead.step + 4), round(1.2 * problem.kernel_size) + 2)
        | 1
    )


def _reframe(kernel: Tensor, size: int) -> Tensor:
    """Into a frame of `size` by whole pixels, with as much of the support as fits."""
    return resample_kernel(kernel, size, centre=safe_centre(kernel, size=size).round())
