"""Running a method that may be a user's: in evaluation mode, under the seed, and with its answer checked."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import torch
from torch import Tensor

from ..blur import Blur
from ..ops.operator import without_autocast
from ..randomness import evaluating
from .problem import Estimate, Problem

if TYPE_CHECKING:
    from ..methods import KernelEstimator

T = TypeVar("T", Estimate, Blur)

_OURS = (__package__ or "").partition(".")[0] + "."


@contextmanager
def running(method: "KernelEstimator", image: Tensor) -> Iterator[None]:
    """A method that is being trained keeps its gradients, its mode and its random numbers."""
    learns = method.differentiable and torch.is_grad_enabled()
    is_ours = all(type(part).__module__.startswith((_OURS, "torch.nn.")) for part in method.modules())
    mode = nullcontext() if is_ours or learns else evaluating(method, method.seed, image.device)
    try:
        with torch.set_grad_enabled(learns), without_autocast(image), mode:
            yield
    except RuntimeError as error:
        if "does not require grad" not in str(error) or learns:
            raise
        raise ValueError(
            "gradients are off while a method runs: put @torch.enable_grad() on the code that optimises"
        ) from error


def checked(found: Estimate, problem: Problem) -> Estimate:
    """A `fit` that optimises leaves a graph on its answer, which only a differentiable method keeps."""
    if not isinstance(found, Estimate):
        raise TypeError(f"a method's fit must return an Estimate, got {type(found).__name__}")
    if found.image is not None and problem.frame is not None:
        raise ValueError(
            "this method makes its own picture of what it is given: use mask= in place of region="
        )
    if found.image is not None and found.image.shape != problem.image.shape:
        raise ValueError(
            f"a method's picture must have the image's shape {tuple(problem.image.shape)},"
            f" got {tuple(found.image.shape)}"
        )
    found = replace(found, blur=found.blur.for_images(problem.image))
    return found if torch.is_grad_enabled() else replace(_detached(found), blur=_detached(found.blur))


def _detached(record: T) -> T:
    parts = {name: part for name, part in vars(record).items() if getattr(part, "requires_grad", False)}
    return replace(record, **{name: part.detach() for name, part in parts.items()}) if parts else record
