"""The base of the operators."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from .groups import under_transform

_HALF = (torch.float16, torch.bfloat16)


def widened(value: Any) -> Any:
    """A half-precision tensor as float32, and anything else as it is."""
    return value.float() if isinstance(value, Tensor) and value.dtype in _HALF else value


class Operator(nn.Module):
    """Works on half-precision tensors in float32, which FFTs of most sizes need.

    The result has the floating-point type of the first argument, whatever the others have.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in ("forward", "adjoint", "kernel_adjoint"):
            if name in vars(cls):
                setattr(cls, name, _keeping_precision(vars(cls)[name]))


def without_autocast(like: Tensor) -> AbstractContextManager:
    """FFTs and least squares need float32, whatever the network around them is trained in."""
    kind = like.device.type
    is_on = kind in ("cpu", "cuda", "mps") and torch.is_autocast_enabled(kind)
    return torch.autocast(kind, enabled=False) if is_on else nullcontext()


def recomputed(function: Callable[..., Tensor], *arguments: Any) -> Tensor:
    """`function(*arguments)`, which keeps no intermediate for the backward pass, and runs again there."""
    if torch.is_grad_enabled() and not under_transform() and any(map(_wants_gradient, arguments)):
        return checkpoint(function, *arguments, use_reentrant=False, preserve_rng_state=False)
    return function(*arguments)


def _wants_gradient(value: Any) -> bool:
    return isinstance(value, Tensor) and value.requires_grad


def _keeping_precision(method: Callable[..., Tensor]) -> Callable[..., Tensor]:
    @wraps(method)
    def call(self: Operator, image: Tensor, *args: Any, **kwargs: Any) -> Tensor:
        with without_autocast(image):
            if image.dtype not in _HALF:
                result = method(self, image, *args, **kwargs)
                is_wider = image.dtype == torch.float32 and result.dtype == torch.float64
                return result.float() if is_wider else result
            options = {key: widened(value) for key, value in kwargs.items()}
            return method(self, image.float(), *map(widened, args), **options).to(image.dtype)

    return call
