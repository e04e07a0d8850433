"""Which modules a graph may stand in for, and the settings that it then depends on."""

from collections.abc import Mapping
from numbers import Number

import torch
from torch import nn

_CONTAINERS = (nn.ModuleDict, nn.ModuleList, nn.Sequential)
_BOOKKEEPING = vars(nn.Module()).keys() - {"training"}


class NotCapturable(Exception):
    """The message is the reason."""


def module_key(module: nn.Module) -> tuple[object, ...]:
    """The types and attributes of `module` and of the modules in it, each of which must be capturable.

    A module that runs only some of its children names those in a method `children_in_use`.
    """
    kind = type(module)
    # A subclass may keep state in Python, so each class must say so for itself.
    if kind not in _CONTAINERS and not ("capturable" in vars(kind) and module.capturable):
        raise NotCapturable(
            f"{kind.__name__} is not capturable: it may use the host, FAISS or random numbers"
        )
    if module._forward_hooks or module._forward_pre_hooks:
        raise NotCapturable(f"{kind.__name__} has hooks, which a replay would skip")
    if [*module.parameters(recurse=False), *module.buffers(recurse=False)]:
        raise NotCapturable(f"{kind.__name__} holds tensors, which may change")
    settings = tuple(
        (name, _frozen(value, f"{kind.__name__}.{name}"))
        for name, value in vars(module).items()
        if name not in _BOOKKEEPING
    )
    children = getattr(module, "children_in_use", module.children)()
    return kind, settings, tuple(map(module_key, children))


def torch_key() -> tuple[object, ...]:
    """The switches of torch that change what an operator launches."""
    if torch.is_grad_enabled():
        raise NotCapturable("a gradient may be wanted")
    if torch.is_autocast_enabled("cuda"):
        raise NotCapturable("autocast is on")
    if nn.modules.module._global_forward_hooks or nn.modules.module._global_forward_pre_hooks:
        raise NotCapturable("there are global hooks, which a replay would skip")
    return (
        torch.is_inference_mode_enabled(),
        torch.are_deterministic_algorithms_enabled(),
        torch.backends.cuda.matmul.fp32_precision,
        torch.get_default_dtype(),
    )


def _frozen(value: object, name: str) -> tuple[object, ...]:
    if value is None or isinstance(value, Number | str):
        return type(value), value
    if isinstance(value, list | tuple):
        return tuple(_frozen(item, name) for item in value)
    if isinstance(value, Mapping):
        return tuple(_frozen(item, name) for item in value.items())
    raise NotCapturable(f"{name} is a {type(value).__name__}, whose changes a graph would miss")
