"""Step 3: rating each image's blur, and choosing where the input is kept."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..ops.colour import luminance_noise_gain
from ..progress import ignore_progress
from .batches import Group, in_groups, join, split
from .problem import Estimate, Problem

if TYPE_CHECKING:
    from ..methods import KernelEstimator


def decide(method: "KernelEstimator", problem: Problem, found: Estimate) -> Estimate:
    """Rate each image's blur, unless the method made the picture or set `kept`.

    Where a reference matched, the blur only gets its confidence.
    """
    if method.decision is None or not method.decides or found.image is not None or problem.kernel_size == 1:
        return found
    decision, each = method.decision, split(found)

    def rate(one: Group[int]) -> list[Estimate]:
        own = each[one.key]
        if own.kept is not None:
            return [own]
        decided = decision(one.problem, method.judge, own)
        is_matched = own.guide is not None and bool(own.guide.weight.any())
        return [replace(own, confidence=decided.confidence) if is_matched else decided]

    rated = in_groups(replace(problem, callback=ignore_progress), range(len(each)), rate)
    return replace(join(rated, problem.image), noise=problem.noise / luminance_noise_gain(problem.image))
