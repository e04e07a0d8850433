"""Taking a batch or a run apart, and putting its estimates together again."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional as F

from ..nonblind.deconvolver import Guide
from ..progress import Progress
from .problem import Estimate, Problem


def share(problem: Problem, start: float, stop: float) -> Problem:
    """The problem for a stage that takes the run's progress from `start` to `stop`."""

    def report(progress: Progress) -> None:
        problem.callback(replace(progress, fraction=stop - (stop - start) * (1 - progress.fraction)))

    return replace(problem, callback=report)


def one_by_one(problem: Problem, fit: Callable[[int, Problem], Estimate]) -> Estimate:
    """For stages whose shapes depend on the image. Each gets the random numbers that it would have alone."""
    count, estimates = len(problem.image), []
    for index in range(count):
        one, reference = slice(index, index + 1), problem.reference
        alone = replace(
            share(problem, index / count, (index + 1) / count),
            image=problem.image[one],
            grey=problem.grey[one],
            noise=problem.noise[one],
            reference=reference if reference is None or len(reference) == 1 else reference[one],
            generator=torch.Generator().set_state(problem.generator.get_state()),
        )
        estimates.append(fit(index, alone))
    return _join(estimates, problem.image)


def _join(estimates: list[Estimate], images: Tensor) -> Estimate:
    """Where only some images have a grid or a guide, the others repeat their kernel and get a weight of 0."""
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
    rated = [found.confidence for found in estimates if found.confidence is not None]
    confidence = torch.cat(rated) if len(rated) == len(estimates) else None
    return Estimate(kernel, kernels, guide, confidence, tuple(warnings))
