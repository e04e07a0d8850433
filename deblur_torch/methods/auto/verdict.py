"""Whether to act on a kernel, and how far to trust it."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...ops.kernels import delta_kernel, reframe, trim
from ...ops.overlap import similarity
from ...ops.windows import cornerness
from ...priors.spectrum import SpectrumModel
from ...settings import require_non_negative
from ..coarse_to_fine import CoarseToFine
from ..problem import Estimate, Problem
from ..pyramid import Scene
from .refinement import spectrum_model
from .scouts import Lead, reduce_for, scene_of

_REDUCED_SIZE = 19
_ROUGHNESS = 0.02
_COMPACT = 0.1  # a kernel's highest tap
_CORE_MASS = 0.7  # within 5×5 taps
_SOFT = 0.05  # with less `SpectrumModel.detail`, a photo is not sharp, whatever kernel was found
_CAUSES = (
    "The blur may vary (camera roll, movement, depth), or the photo be too small, plain or noisy to tell"
)
_UNEXPLAINED = f"no single kernel explains this photo, so it is left as it is. {_CAUSES}"


class Verdict(nn.Module):
    """Rates one image's kernel by two checks that need no ground truth.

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
        scene, kernel = scene_of(problem), reframe(kernel, max(trim(kernel).shape[-2:]))
        model = spectrum_model(scene, kernel.shape[-1])
        core = F.avg_pool2d(F.pad(kernel[:, None], (2,) * 4), 5, 1, divisor_override=1)
        signs = [_unexplained(model, kernel), kernel.max(), core.max(), model.detail()[0], model.drowned()[0]]
        unexplained, peak, core_mass, detail, drowned = torch.stack([s.to(kernel) for s in signs]).tolist()
        may_spare = self.spare_sharp and not drowned
        compact = peak > _COMPACT and core_mass > _CORE_MASS
        if may_spare and compact and unexplained > (0.5 if peak > 3 * _COMPACT else 0.85):
            # Edge priors find a small soft kernel in any photo. The more compact, the more proof it needs.
            if 0 < detail < _SOFT:
                return _untouched(kernel, 0.0, _UNEXPLAINED)
            return _untouched(kernel, 1.0, "the photo looks sharp already, so it is left as it is")
        evidence = min(1.0, max(0.0, (1.2 - unexplained) / 0.75))
        confidence = ((self._agreement(problem, scene, kernel) - 0.7) / 0.25).clamp(0, 1) * evidence
        value = float(confidence)
        if may_spare and (unexplained > 1.3 or (unexplained > 0.9 and value < 0.2)):
            return _untouched(kernel, 0.0, _UNEXPLAINED)
        doubt = f"low confidence ({value:.2f}): no single kernel explains this blur well. {_CAUSES}"
        return Estimate(kernel, confidence=confidence, warnings=(doubt,) if value < self.doubt_below else ())

    def _agreement(self, problem: Problem, scene: Scene, kernel: Tensor) -> Tensor:
        level = reduce_for(scene, kernel.shape[-1], _REDUCED_SIZE)
        height, width = level.shape[0] // 2, level.shape[1] // 2
        quarters = (
            level.blurred.unfold(2, height, height).unfold(3, width, width).reshape(4, 1, height, width)
        )
        size = min(level.kernel_size + 4, (min(height, width) - 1) | 1)
        start = Lead(kernel, 1.0).at(level.step, size).expand(4, -1, -1)
        refitted = self.recheck.descend(
            problem, [replace(level, blurred=quarters, kernel_size=size)], start
        ).kernel
        weights = cornerness(quarters).mean((1, 2, 3)) + 1e-12
        return (similarity(refitted, start) * weights).sum(0, keepdim=True) / weights.sum()


def _unexplained(model: SpectrumModel, kernel: Tensor) -> Tensor:
    size = min(kernel.shape[-1], model.shape[0] - 1)
    blur, no_blur = model.misfit(
        torch.stack([reframe(kernel, size), delta_kernel(size, kernel)], 1), _ROUGHNESS
    )[0]
    return (blur + 1e-9) / (no_blur + 1e-9)


def _untouched(like: Tensor, confidence: float, note: str) -> Estimate:
    return Estimate(delta_kernel(1, like), confidence=like.new_full((1,), confidence), warnings=(note,))
