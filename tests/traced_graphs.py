"""A stand-in for CUDA's graph capture: record the operators once, and then run only those, on new values."""

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from deblur_torch.evaluation.launches import LaunchCounter


class Trace(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.steps = []

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        self.steps.append((func, args, kwargs or {}, result))
        return result

    def outline(self):
        """Every operator with its shapes and constants: all that a graph fixes."""
        return tree_map(lambda own: own.shape if isinstance(own, torch.Tensor) else repr(own), self.steps)

    def replay(self, outputs):
        fresh = {}

        def now(value):
            return fresh.get(id(value), value) if isinstance(value, torch.Tensor) else value

        for func, args, kwargs, result in self.steps:
            again = func(*tree_map(now, args), **tree_map(now, kwargs))
            fresh.update(zip(map(id, tree_leaves(result)), tree_leaves(again), strict=True))
        return [now(output) for output in outputs]


class TracingCapture:
    def __init__(self):
        self.traces = []

    def takes(self, like):
        return True

    def __call__(self, loop, inputs):
        with LaunchCounter() as counter, Trace() as trace:
            outputs = loop(*inputs)
        if counter.syncs:
            raise RuntimeError("operation not permitted when stream is capturing")
        self.traces.append(trace)
        return lambda: trace.replay(outputs)
