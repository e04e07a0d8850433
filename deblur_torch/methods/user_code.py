"""Running a user's method or part: in evaluation mode, under the seed, and with its answer checked."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace

import torch
from torch import Tensor, nn

from ..randomness import evaluating
from .problem import Estimate, Problem

_OURS = (__package__ or "").partition(".")[0] + "."


@contextmanager
def running(method: nn.Module, seed: int, device: torch.device) -> Iterator[None]:
    """For a `KernelEstimator`. One that is being trained, with gradients on, keeps its mode and its draws."""
    is_ours = all(type(part).__module__.startswith((_OURS, "torch.nn.")) for part in method.modules())
    try:
        with nullcontext() if is_ours or torch.is_grad_enabled() else evaluating(method, seed, device):
            yield
    except RuntimeError as error:
        if "does not require grad" not in str(error) or torch.is_grad_enabled():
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
    if torch.is_grad_enabled():
        return found
    parts = {name: part for name, part in vars(found).items() if getattr(part, "requires_grad", False)}
    return replace(found, **{name: part.detach() for name, part in parts.items()}) if parts else found


def kernels_from(module: nn.Module, image: Tensor, seed: int) -> Tensor:
    """(B, h, w), from a plain module that was given as the method."""
    with evaluating(module, seed, image.device):
        answer = module(image)
    if isinstance(answer, Tensor) and answer.ndim >= 2:
        kernels = answer.reshape(-1, *answer.shape[-2:])
        is_small = any(2 * kernels.shape[dim] <= image.shape[dim] for dim in (-2, -1))
        if is_small or bool(((kernels.sum((1, 2)) - 1).abs() < 0.1).all()):
            return kernels
    found = f"a picture {tuple(answer.shape)}" if isinstance(answer, Tensor) else f"a {type(answer).__name__}"
    raise ValueError(
        f"a plain module as the method must give kernels, and this one gives {found}: for a network from"
        ' image to image use method=network, or build_method("network", network=module)'
    )
