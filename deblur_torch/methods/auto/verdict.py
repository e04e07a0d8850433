"""Whether to act on a kernel, and how far to trust it."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...ops.kernels import delta_kernel, reframe, support_bounds
from ...ops.overlap import similarity
from ...ops.windows import cornerness
from ...priors.spectrum import SpectrumModel
from ...settings import require_non_negative
from ..batches import Group, in_groups, join
from ..coarse_to_fine import CoarseToFine
from ..problem import Estimate, Problem
from ..pyramid import Scene
from .frames import rung
from .scouts import Lead, reduce_for, scene_of, spectrum_model

_REDUCED_SIZE = 21
_ROUGHNESS = 0.02
_COMPACT = 0.1  # a kernel's highest tap
_CORE_MASS = 0.7  # within 5×5 taps
_SOFT = 0.05  # with less `SpectrumModel.detail`, a photo is not sharp, whatever kernel was found
_CAUSES = (
    "The blur may vary (camera roll, movement, depth), or the photo be too small, plain or noisy to tell"
)
_UNEXPLAINED = f"no single kernel explains this photo, so it is left as it is. {_CAUSES}"


class _Signs(NamedTuple):
    """What one photo and its kernel show."""

    unexplained: float  # the kernel's misfit over no blur's
    peak: float
    core_mass: float
    detail: float
    drowned: float
    agreement: float

    @classmethod
    def read(cls, model: SpectrumModel, kernel: Tensor, agreement: Tensor) -> list["_Signs"]:
        rivals = torch.stack([kernel, delta_kernel(kernel.shape[-1], kernel)], 1)
        blur, no_blur = (model.misfit(rivals, _ROUGHNESS) + 1e-9).unbind(1)
        core = F.avg_pool2d(F.pad(kernel, (2,) * 4), 5, 1, divisor_override=1)
        shape = kernel.amax((1, 2)), core.amax((1, 2))
        columns = blur / no_blur, *shape, model.detail(), model.drowned().to(kernel), agreement
        return [cls(*row) for row in torch.stack(columns, 1).tolist()]

    @property
    def unproven(self) -> bool:
        """Edge priors find a small soft kernel in any photo. The more compact, the more proof it needs."""
        compact = self.peak > _COMPACT and self.core_mass > _CORE_MASS
        return compact and self.unexplained > (0.5 if self.peak > 3 * _COMPACT else 0.85)


class Verdict(nn.Module):
    """Rates each image's kernel by two checks that need no ground truth.

    The spectrum: the kernel's misfit as a share of no blur's. And agreement: `recheck` refits the
    kernel on each quarter of the photo, where a wrong one, or blur that varies, drifts apart.
    Below a confidence of `doubt_below` there is a warning. With `spare_sharp`, a photo whose
    spectrum shows no blur gets no kernel, unless noise is what hides it.
    """

    def __init__(self, recheck: CoarseToFine, doubt_below: float, spare_sharp: bool) -> None:
        super().__init__()
        require_non_negative(doubt_below=doubt_below)
        self.recheck, self.doubt_below, self.spare_sharp = recheck, doubt_below, spare_sharp

    def forward(self, problem: Problem, kernel: Tensor) -> Estimate:
        low, high = support_bounds(kernel)
        sides = (2 * torch.maximum(-low, high).amax(1) + 1).long().tolist()

        def together(group: Group[int]) -> list[Estimate]:
            members, kernels = group.problem(), reframe(group.pick(kernel), group.key)
            scene = scene_of(members)
            agreement = self._agreement(members, scene, kernels)
            signs = _Signs.read(spectrum_model(scene, group.key), kernels, agreement)
            trimmed = [reframe(kernel[index, None], sides[index]) for index in group.members]
            return list(map(self._rate, trimmed, signs))

        return join(in_groups(problem, [rung(side) for side in sides], together), problem.image)

    def _rate(self, kernel: Tensor, signs: _Signs) -> Estimate:
        may_spare = self.spare_sharp and not signs.drowned
        if may_spare and signs.unproven:
            if 0 < signs.detail < _SOFT:
                return _untouched(kernel, 0.0, _UNEXPLAINED)
            return _untouched(kernel, 1.0, "the photo looks sharp already, so it is left as it is")
        confidence = _share((signs.agreement - 0.7) / 0.25) * _share((1.2 - signs.unexplained) / 0.75)
        if may_spare and (signs.unexplained > 1.3 or (signs.unexplained > 0.9 and confidence < 0.2)):
            return _untouched(kernel, 0.0, _UNEXPLAINED)
        doubt = f"low confidence ({confidence:.2f}): no single kernel explains this blur well. {_CAUSES}"
        warnings = (doubt,) if confidence < self.doubt_below else ()
        return Estimate(kernel, confidence=kernel.new_full((1,), confidence), warnings=warnings)

    def _agreement(self, problem: Problem, scene: Scene, kernel: Tensor) -> Tensor:
        level = reduce_for(scene, kernel.shape[-1], _REDUCED_SIZE)
        height, width = level.shape[0] // 2, level.shape[1] // 2
        blurred = (
            level.blurred.unfold(2, height, height).unfold(3, width, width).reshape(-1, 1, height, width)
        )
        size = min(level.kernel_size + 4, (min(height, width) - 1) | 1)
        start = Lead(kernel, 1.0).at(level.step, size).repeat_interleave(4, 0)
        quarters = replace(level.repeated(4), blurred=blurred, kernel_size=size)
        refitted = self.recheck.descend(problem, [quarters], start).kernel
        weights = cornerness(blurred).mean((1, 2, 3)).view(-1, 4) + 1e-12
        return (similarity(refitted, start).view(-1, 4) * weights).sum(1) / weights.sum(1)


def _share(value: float) -> float:
    return min(1.0, max(0.0, value))


def _untouched(like: Tensor, confidence: float, note: str) -> Estimate:
    return Estimate(delta_kernel(1, like), confidence=like.new_full((1,), confidence), warnings=(note,))
