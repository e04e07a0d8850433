"""The weights of a blind method, as parameters.

A module names the settings that gradients can reach in its class attribute `learnable`. They stay plain
numbers, which cost no tensor operations, until `make_parameters` is called.
"""

from collections.abc import Iterator
from typing import Any

import torch
from torch import nn


def make_parameters(method: nn.Module) -> None:
    """A setting of 0 or None is switched off, and stays so."""
    for module, name in learnable_settings(method):
        value = getattr(module, name)
        if isinstance(value, nn.Module):
            value.requires_grad_()
        elif not isinstance(value, nn.Parameter) and value:
            delattr(module, name)
            setattr(module, name, nn.Parameter(torch.tensor(value, dtype=torch.float32)))


def learnable_settings(method: nn.Module) -> Iterator[tuple[nn.Module, str]]:
    return ((module, name) for module in method.modules() for name in getattr(module, "learnable", ()))


def load_numbers(method: nn.Module, state: dict[str, Any], prefix: str) -> None:
    """Move from a trained method's `state` into `method` the settings that are plain numbers there."""
    for path, module in method.named_modules(prefix=prefix.removesuffix("."), remove_duplicate=False):
        for name in getattr(module, "learnable", ()):
            key = f"{path}.{name}".removeprefix(".")
            if key in state and not isinstance(getattr(module, name), nn.Parameter):
                setattr(module, name, state.pop(key).tolist())
