"""What `auto` does with a reference photo."""

import math
from collections.abc import Callable
from dataclasses import replace

from ..batches import progress_span
from ..estimator import KernelEstimator
from ..problem import Estimate, Problem
from .candidates import Candidate
from .sizing import span


def by_example(
    problem: Problem, example: KernelEstimator, rough: Candidate | None, alone: Callable[[Problem], Estimate]
) -> Estimate:
    """Run `example` at a size that holds the `rough` kernel. If nothing matches, fall back on `alone`."""
    size = problem.kernel_size
    if rough is not None:
        size = example.size_for(min(size, math.ceil(float(span(rough))) | 1), size)
    sized = replace(progress_span(problem, 0.2, 0.6), kernel_size=size)
    matched = example.with_settings(kernel_size=size).solve(sized)
    if matched.guide is not None:
        # No refinement: it would replace the reference's true edges by predicted ones.
        return replace(matched, confidence=matched.guide.weight.mean().sqrt()[None])
    if matched.kernel.amax() < 1:
        return matched  # of a fallback that the user gave it
    found = alone(replace(progress_span(problem, 0.6, 1.0), reference=None))
    return replace(found, warnings=(*matched.warnings, *found.warnings))
