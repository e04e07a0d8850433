"""Under `pytest --device`, tests that are written with CPU tensors compute on that device too.

A call from such a test into the package takes a detour: its tensors go to the device, and the results come
back. So a test compares with SciPy or NumPy in the same way everywhere.
"""

import copy
import inspect
import sys
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps

import pytest
import torch
from torch import nn
from torch.utils._pytree import tree_leaves, tree_map

CPU = torch.device("cpu")
_LAYERS = ("api", "methods", "nonblind", "correspondence", "priors", "solvers", "search", "ops")
_COMPUTING = tuple(
    f"deblur_torch.{name}" for name in (*_LAYERS, "evaluation.metrics", "evaluation.alignment")
)
_under_way = ContextVar("under_way", default=False)


def send_calls_to(device, test_module, patch):
    """Reroute the functions that `test_module` imported, and the public methods of the package's classes."""
    for name, value in list(vars(test_module).items()):
        if inspect.isfunction(value) and _is_ours(value):
            patch.setattr(test_module, name, _via(device, value))
    modules = [module for name, module in sys.modules.items() if name.startswith(_COMPUTING)]
    classes = {value for module in modules for value in vars(module).values() if inspect.isclass(value)}
    for owner in filter(_is_ours, classes):
        for name, value in list(vars(owner).items()):
            if inspect.isfunction(value) and not name.startswith("_"):
                patch.setattr(owner, name, _via(device, value))


@contextmanager
def no_detour():
    token = _under_way.set(True)
    try:
        yield
    finally:
        _under_way.reset(token)


def _is_ours(thing):
    return thing.__module__.startswith(_COMPUTING)


def _via(device, function):
    @wraps(function)
    def call(*args, **kwargs):
        if _under_way.get():
            return function(*args, **kwargs)
        tensors = [value for value in tree_leaves((args, kwargs)) if isinstance(value, torch.Tensor)]
        if not tensors:
            return function(*args, **kwargs)
        with no_detour():
            if not all(tensor.is_cpu for tensor in tensors):  # the test has placed them itself
                return function(*args, **kwargs)
            result = function(*_moved(args, device), **_moved(kwargs, device))
            return _via(device, result) if inspect.isfunction(result) else _moved(result, CPU)

    return call


def _moved(values, device):
    def move(value):
        if isinstance(value, torch.Tensor) and value.dtype == torch.float64 and device.type == "mps":
            pytest.skip("MPS has no float64")
        if isinstance(value, torch.Tensor):
            return value.to(device)
        if isinstance(value, nn.Module):
            return copy.deepcopy(value).to(device)
        if _is_ours(type(value)):
            value = copy.copy(value)
            vars(value).update(_moved(vars(value), device))
        return value

    return tree_map(move, values)
