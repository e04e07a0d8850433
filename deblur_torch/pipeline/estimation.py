"""Step 2: the method's `fit`, then its refinement and the blur model's fit."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import nn

from ..blur import Uniform
from ..ops.kernels import delta_kernel
from .batches import in_groups, join, progress_span, split
from .problem import Estimate, Problem
from .user_code import checked

if TYPE_CHECKING:
    from ..methods import KernelEstimator


def estimate(method: "KernelEstimator", problem: Problem, blur_fit: nn.Module | None = None) -> Estimate:
    """`blur_fit` gets one image's `Problem` and the method's kernel (1, s, s), and returns a `Blur`."""
    if method.finds_kernel and method.kernel_size == 1:
        return Estimate(delta_kernel(1, problem.image))
    if method.finds_kernel and problem.is_too_small:
        return Estimate.unchanged(problem.image, "the image is too small to show its blur")
    if blur_fit is not None:
        first = estimate(method, progress_span(problem, 0.0, 0.5))
        return _refit(blur_fit, progress_span(problem, 0.5, 1.0), first)
    keys = _group_keys(method, problem)
    if len(set(keys)) > 1:
        return join(
            in_groups(problem, keys, lambda group: split(estimate(method, group.problem))), problem.image
        )

    problem = replace(problem, kernel_size=max(problem.found_sizes or [problem.kernel_size]), found_sizes=())
    found = checked(method.fit(progress_span(problem, 0.0, 0.7 if method.refine else 1.0)), problem)
    # A guide is aligned with its kernels, which a refinement would shift.
    if method.refine is None or found.guide is not None:
        return found
    return replace(found, blur=Uniform(method.refine(progress_span(problem, 0.7, 1.0), found.kernel)))


def _group_keys(method: "KernelEstimator", problem: Problem) -> Sequence[Hashable]:
    """Images with equal keys are fitted together.

    With a reference and `refine` each runs alone, since only those that fail to match are refined.
    """
    may_match = method.refine is not None and method.takes_reference and problem.reference is not None
    return range(len(problem.image)) if may_match else problem.found_sizes


def _refit(blur_fit: nn.Module, problem: Problem, found: Estimate) -> Estimate:
    def refit(problem: Problem, first: Estimate) -> Estimate:
        kernel = first.kernel
        with torch.no_grad():
            blur = blur_fit(problem, kernel)
        blur = blur.for_images(problem.image)
        if kernel.requires_grad and not blur.kernel.requires_grad:
            raise ValueError("no gradient flows through a blur model's fit: use blur=uniform")
        if blur.varies and problem.frame is not None:
            raise ValueError("a blur that varies is fitted on the whole photo: give either region= or blur=")
        # The guide and the method's own picture belong to the method's kernel.
        guide, image = None if blur.varies else first.guide, first.image if blur.kernel is kernel else None
        return replace(first, blur=blur, guide=guide, image=image)

    each = split(found)
    return join(
        in_groups(problem, range(len(each)), lambda one: [refit(one.problem, each[one.key])]), problem.image
    )
