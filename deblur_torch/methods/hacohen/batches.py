"""Taking a batch apart, and putting its estimates together again."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional as F

from ...nonblind.deconvolver import Guide
from ...progress import Callback, Progress
from ..estimator import Estimate, Problem


class SharedProgress:
    """Turns the progress of several runs into one that never goes back."""

    def __init__(self, problem: Problem) -> None:
        self.callback, self.count, self.done = problem.callback, len(problem.image), 0.0

    def part(self, index: int) -> Callback:
        """For a run that takes what is left of image `index`'s share."""
        start, stop = self.done, (index + 1) / self.count

        def report(progress: Progress) -> None:
            self.done = stop - (stop - start) * (1 - progress.fraction)
            self.callback(replace(progress, fraction=self.done))

        return report


def single(problem: Problem, index: int, callback: Callback) -> Problem:
    """One pair, with the random numbers that it would have alone."""
    assert problem.reference is not None
    if len(problem.reference) not in (1, len(problem.image)):
        raise ValueError(f"expected 1 or {len(problem.image)} references, got {len(problem.reference)}")
    one = slice(index, index + 1)
    return replace(
        problem,
        image=problem.image[one],
        grey=problem.grey[one],
        noise=problem.noise[one],
        reference=problem.reference[one] if len(problem.reference) > 1 else problem.reference,
        generator=torch.Generator().set_state(problem.generator.get_state()),
        callback=callback,
    )


def join(estimates: list[Estimate], images: Tensor) -> Estimate:
    """Where only some pairs have a grid or a guide, the others repeat their kernel and get a weight of 0."""
    if len(estimates) == 1:
        return estimates[0]
    size = max(estimate.kernel.shape[-1] for estimate in estimates)

    def framed(kernels: Tensor) -> Tensor:
        return F.pad(kernels, ((size - kernels.shape[-1]) // 2,) * 4)

    kernel = torch.cat([framed(estimate.kernel) for estimate in estimates])
    kernels = guide = None
    if grids := {index: found.kernels for index, found in enumerate(estimates) if found.kernels is not None}:
        kernels = kernel[:, None, None].repeat(1, *next(iter(grids.values())).shape[1:3], 1, 1)
        for index, grid in grids.items():
            kernels[index] = framed(grid)[0]
    if guides := {index: found.guide for index, found in enumerate(estimates) if found.guide is not None}:
        guide = Guide(images.clone(), torch.zeros_like(images[:, :1]))
        for index, own in guides.items():
            guide.image[index], guide.weight[index] = own.image[0], own.weight[0]
    warnings = [f"image {index}: {text}" for index, found in enumerate(estimates) for text in found.warnings]
    return Estimate(kernel, kernels, guide, warnings=tuple(warnings))
