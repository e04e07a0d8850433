"""Whether to act on a kernel, and how far to trust it."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from ...ops.kernels import delta_kernel, reframe, trim
from ...ops.overlap import similarity
from ...ops.windows import cornerness
from ...settings import require_non_negative
from ..coarse_to_fine import CoarseToFine
from ..problem import Estimate, Problem
from ..pyramid import Scene
from .refinement import spectrum_model
from .scouts import Lead, reduce_for, scene_of

_REDUCED_SIZE = 19
_ROUGHNESS = 0.02


class Verdict(nn.Module):
    """Rates one image's kernel by two checks that need no ground truth.

    The spectrum: the kernel's misfit as a share of no blur's. And agreement: `recheck` refits the
    kernel on each quarter of the photo, where a wrong one, or blur that varies, drifts apart.
    Below a confidence of `doubt_below` there is a warning. With `spare_sharp`, a photo whose
    spectrum shows no blur gets no kernel.
    """

    def __init__(self, recheck: CoarseToFine, doubt_below: float, spare_sharp: bool) -> None:
        super().__init__()
        require_non_negative(doubt_below=doubt_below)
        self.recheck, self.doubt_below, self.spare_sharp = recheck, doubt_below, spare_sharp

    def forward(self, problem: Problem, kernel: Tensor) -> Estimate:
        scene, kernel = scene_of(problem), reframe(kernel, max(trim(kernel).shape[-2:]))
        unexplained, peak = torch.stack([_unexplained(scene, kernel), kernel.max()]).tolist()
        if self.spare_sharp and _is_sharp(unexplained, peak):
            note = "no blur that one kernel explains was found, so the photo is left as it is"
            confidence = kernel.new_full((1,), 1.0 if peak > 0.1 else 0.0)
            return Estimate(delta_kernel(1, kernel), confidence=confidence, warnings=(note,))
        evidence = min(1.0, max(0.0, (1.2 - unexplained) / 0.75))
        confidence = ((self._agreement(problem, scene, kernel) - 0.7) / 0.25).clamp(0, 1) * evidence
        if float(confidence) >= self.doubt_below:
            return Estimate(kernel, confidence=confidence)
        doubt = (
            f"low confidence ({float(confidence):.2f}): no single kernel explains this blur well. "
            "It may vary over the photo, as with a rolled camera, a moving subject or depth of field"
        )
        return Estimate(kernel, confidence=confidence, warnings=(doubt,))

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


def _unexplained(scene: Scene, kernel: Tensor) -> Tensor:
    model = spectrum_model(scene, kernel.shape[-1])
    size = min(kernel.shape[-1], model.shape[0] - 1)
    blur, no_blur = model.misfit(
        torch.stack([reframe(kernel, size), delta_kernel(size, kernel)], 1), _ROUGHNESS
    )[0]
    return (blur + 1e-9) / (no_blur + 1e-9)


def _is_sharp(unexplained: float, peak: float) -> bool:
    """Edge priors find a small soft kernel in any photo. The more compact it is, the more proof it needs."""
    return unexplained > (0.5 if peak > 0.3 else 0.85 if peak > 0.1 else 1.3)
