"""What `auto` does with a reference photo."""

import math
from collections.abc import Callable
from dataclasses import replace

from ...pipeline.batches import progress_span
from ...pipeline.estimation import estimate
from ...pipeline.problem import Estimate, Problem
from ..estimator import KernelEstimator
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
    matched = estimate(example, sized)
    # A kernel with no guide is from a fallback that the user configured.
    if matched.guide is not None or matched.kernel.amax() < 1:
        # The stages do not follow: they would replace the reference's true edges by predicted ones.
        return matched
    found = alone(replace(progress_span(problem, 0.6, 1.0), reference=None))
    return replace(found, warnings=(*matched.warnings, *found.warnings))
