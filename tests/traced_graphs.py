"""A stand-in for CUDA's graphs, under torch's own `torch.cuda.graph`. CPU tensors pose as a GPU's.

A capture records the operators, and a replay runs only those, in the same memory. It also keeps the rules
below, which are torch's and CUDA's. Where breaking one would corrupt a real run, it raises `Corruption`.

- Streams come from a pool of 32.
- cuBLAS has a workspace for each thread and stream. Resetting a graph frees those of its stream.
- Graphs of one pool share memory only if they were captured on one stream, and must not run at once.
- cuFFT's plans are in an LRU cache. A capture cannot make one, and a graph does not keep one alive.
- A wait for the device breaks a capture, and ending a broken capture raises in turn.
- A capture can run out of memory.
"""

import threading
from collections import Counter, OrderedDict
from contextlib import contextmanager, nullcontext
from itertools import count, cycle
from types import SimpleNamespace
from weakref import WeakValueDictionary

import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves, tree_map

from deblur_torch.ops.groups import posing_as_gpu
from experiments.launches import waits_for_device

_BLAS = {"mm", "bmm", "addmm", "baddbmm", "mv", "dot"}
_FFT = {"_fft_r2c", "_fft_c2r", "_fft_c2c"}
_NOT_PERMITTED = "operation not permitted when stream is capturing"


class Corruption(BaseException):
    """No handler for ordinary errors hides it."""


def _shapes(values):
    return tree_map(lambda value: value.shape if isinstance(value, torch.Tensor) else repr(value), values)


class Stream:
    def __init__(self, gpu):
        self.gpu = gpu

    def wait_stream(self, other):
        for pool in self.gpu.pools.values():
            pool.busy_on = self if pool.busy_on is other else pool.busy_on

    def synchronize(self):
        for pool in self.gpu.pools.values():
            pool.busy_on = None if pool.busy_on is self else pool.busy_on


class PlanCache:
    def __init__(self):
        self.plans, self.max_size = OrderedDict(), 4096

    def __getitem__(self, device):
        return self

    @property
    def size(self):
        return len(self.plans)

    def clear(self):
        self.plans.clear()

    def plan(self, key):
        self.plans[key] = self.plans.pop(key, None) or object()
        plan = self.plans[key]
        while self.size > self.max_size:
            self.plans.popitem(last=False)
        return plan


class Graph:
    def __init__(self, gpu):
        self.gpu, self.handle, self.is_broken = gpu, None, False
        self.steps, self.plans, self.workspaces, self.bytes = [], {}, [], 0

    def capture_begin(self, pool=None, **options):
        gpu = self.gpu
        if gpu.capturing is not None:
            raise Corruption("two captures are under way")
        if pool is not None and pool not in gpu.pools:
            raise RuntimeError("use_count > 0 INTERNAL ASSERT FAILED: the pool has been released")
        self.handle, self.stream = pool or (0, next(gpu.numbers)), gpu.current_stream()
        gpu.pools.setdefault(
            self.handle, SimpleNamespace(graphs=0, peaks=Counter(), busy_on=None)
        ).graphs += 1
        gpu.capturing = self

    def capture_end(self):
        self.gpu.capturing = None
        if self.is_broken:
            raise RuntimeError("operation failed due to a previous error during capture")
        self.gpu.outlines.append(_shapes(self.steps))
        with _disable_current_modes():  # a capture computes nothing
            for func, _, _, result in self.steps:
                for part in () if func.is_view or func._schema.is_mutable else tree_leaves(result):
                    part.fill_(torch.nan if part.is_floating_point() else 0)

    def fail(self):
        self.is_broken = True
        raise RuntimeError(_NOT_PERMITTED)

    def record(self, func, args, kwargs, result):
        if not (func.is_view or func._schema.is_mutable):
            self.bytes += sum(getattr(part, "nbytes", 0) for part in tree_leaves(result))
            peaks = self.gpu.pools[self.handle].peaks
            if self.gpu.reserved() + self.bytes - peaks[self.stream] > self.gpu.capacity:
                raise torch.OutOfMemoryError("CUDA out of memory")
            peaks[self.stream] = max(peaks[self.stream], self.bytes)
        self.steps.append((func, args, kwargs, result))

    def pool(self):
        return self.handle

    def replay(self):
        gpu = self.gpu
        gpu.before_replay()
        if self.handle is None:
            raise RuntimeError("called replay without a preceding successful capture")
        # Memory of a graph's pool stays the pool's when it is freed.
        if any(space.is_freed and space.pool != self.handle for space in self.workspaces):
            raise Corruption("a replay uses a cuBLAS workspace that was freed")
        if any(gpu.plans.plans.get(key) is not plan for key, plan in self.plans.items()):
            raise Corruption("a replay uses a cuFFT plan that was destroyed")
        pool = gpu.pools[self.handle]
        if pool.busy_on not in (None, gpu.current_stream()):
            raise Corruption("graphs of one pool run on two streams at once")
        pool.busy_on = gpu.current_stream()
        with _disable_current_modes():
            for func, args, kwargs, result in self.steps:
                if not func.is_view and torch.Tag.inplace_view not in func.tags:
                    again = func(*args, **kwargs)
                    for part, values in zip(tree_leaves(result), tree_leaves(again), strict=True):
                        part.copy_(values)

    def reset(self):
        gpu, handle, self.handle = self.gpu, self.handle, None
        if handle is not None:
            for key in [key for key in gpu.workspaces if key[1] is self.stream]:
                gpu.workspaces.pop(key).is_freed = True
            gpu.pools[handle].graphs -= 1
            if not gpu.pools[handle].graphs:
                del gpu.pools[handle]

    __del__ = reset


class Operators(TorchDispatchMode):
    def __init__(self, gpu):
        super().__init__()
        self.gpu = gpu

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        gpu, name, stream = self.gpu, func.overloadpacket.__name__, self.gpu.current_stream()
        graph = gpu.capturing if gpu.is_capturing() else None
        if name in _BLAS:
            fresh = SimpleNamespace(is_freed=False, pool=graph and graph.handle)
            space = gpu.workspaces.setdefault((threading.get_ident(), stream), fresh)
            if graph:
                graph.workspaces.append(space)
        if name in _FFT:
            key = name, args[0].shape, args[0].dtype, repr(args[1:])
            if graph and key not in gpu.plans.plans:
                graph.fail()
            (graph.plans if graph else {})[key] = gpu.plans.plan(key)
        result = func(*args, **(kwargs or {}))
        if graph and waits_for_device(func, args, kwargs or {}, result):
            graph.fail()
        if graph:
            graph.record(func, args, kwargs or {}, result)
        return result


class TracedGpu:
    """Takes the place of `torch.cuda`'s streams and graphs until `patch` is undone."""

    def __init__(self, patch):
        self.capacity, self.before_replay = 1 << 30, lambda: None
        self.plans, self.workspaces, self.pools, self.outlines = PlanCache(), {}, {}, []
        self.capturing, self.numbers, self.local = None, count(1), threading.local()
        self.default_stream, streams = Stream(self), cycle([Stream(self) for _ in range(32)])
        replacements = {
            "CUDAGraph": lambda: Graph(self),
            "Stream": lambda device=None: next(streams),
            "stream": lambda stream: StreamContext(self, stream),
            "current_stream": self.current_stream,
            "is_current_stream_capturing": self.is_capturing,
            "synchronize": self.synchronize,
            "device": lambda device: nullcontext(),
            "empty_cache": lambda: None,
            "mem_get_info": lambda device=None: (self.capacity - self.reserved(), self.capacity),
        }
        for name, replacement in replacements.items():
            patch.setattr(torch.cuda, name, replacement)
        patch.setattr("deblur_torch.graphs.capture._by_device", WeakValueDictionary())  # start with none
        patch.setattr(torch.accelerator, "synchronize", self.synchronize)
        patch.setattr(torch._C, "_host_emptyCache", lambda: None, raising=False)
        patch.setattr(torch.backends.cuda, "cufft_plan_cache", self.plans)
        patch.setattr(torch.Tensor, "is_cuda", True)
        tolist = torch.Tensor.tolist  # reads a CPU tensor without a dispatch
        patch.setattr(
            torch.Tensor, "tolist", lambda x: self.capturing.fail() if self.is_capturing() else tolist(x)
        )

    @contextmanager
    def in_use(self):
        """For each thread that computes."""
        with posing_as_gpu(), Operators(self):
            yield self

    def current_stream(self, device=None):
        return getattr(self.local, "stream", self.default_stream)

    def is_capturing(self):
        return self.capturing is not None and self.capturing.stream is self.current_stream()

    def synchronize(self, device=None):
        if self.capturing is not None:  # on whichever thread
            self.capturing.fail()
        for pool in self.pools.values():
            pool.busy_on = None

    def reserved(self):
        return sum(pool.peaks.total() for pool in self.pools.values())

    def live_graphs(self):
        return sum(pool.graphs for pool in self.pools.values())


class StreamContext:
    """As torch's, and unlike a generator's, it does not end by being collected."""

    def __init__(self, gpu, stream):
        self.gpu, self.stream = gpu, stream

    def __enter__(self):
        self.previous, self.gpu.local.stream = self.gpu.current_stream(), self.stream

    def __exit__(self, *details):
        self.gpu.local.stream = self.previous
