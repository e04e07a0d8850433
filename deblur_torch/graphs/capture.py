"""The graphs of one GPU, and all the calls into CUDA that they need."""

import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from weakref import WeakValueDictionary

import torch
from torch import Tensor

Loop = Callable[..., Sequence[Tensor]]

# A process may have one capture under way, and a graph has one set of inputs.
LOCK = threading.RLock()

_SENTINEL_SHAPE = (37, 7)  # of an FFT that no other code is likely to plan


@dataclass
class _Graph:
    graph: torch.cuda.CUDAGraph
    inputs: Sequence[Tensor]
    outputs: Sequence[Tensor] = ()


class DeviceGraphs:
    """Every graph of the process on one GPU. Use it under `LOCK`, with that GPU as the current one.

    They are captured on one stream, because only then does a pool share its memory among them. So they
    also share that stream's cuBLAS workspace, which destroying any one of them frees (pytorch#193402):
    they are only ever dropped all together.
    """

    def __init__(self, device: torch.device) -> None:
        self.device = device
        self._graphs: dict[Hashable, _Graph] = {}
        self._capture_stream = torch.cuda.Stream(device)
        self._last_stream = torch.cuda.current_stream(device)
        self._sentinel = torch.zeros(_SENTINEL_SHAPE, dtype=torch.float32, device=device)
        self._plan_count = 0

    def __len__(self) -> int:
        return len(self._graphs)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._graphs

    def check_plans(self) -> bool:
        """Drop the graphs if cuFFT's cache may have destroyed a plan of theirs. False while it is full."""
        plans = torch.backends.cuda.cufft_plan_cache[self.device]
        before = plans.size
        torch.fft.rfft(self._sentinel)  # adds a plan if the cache was cleared, even if it has grown back
        previous, self._plan_count = self._plan_count, plans.size
        is_full = self._plan_count >= plans.max_size
        if is_full or not previous <= before == self._plan_count:
            self.drop()
        return not is_full

    def capture(self, key: Hashable, loop: Loop, inputs: Sequence[Tensor]) -> None:
        """If this raises, `drop` must follow."""
        static = [part.clone() for part in inputs]
        # Makes this thread's handles and the FFT plans. On the caller's stream, so that the capture stream's
        # workspace comes from the graphs' pool, where nothing else can take its place.
        loop(*static)
        pool = next((entry.graph.pool() for entry in self._graphs.values()), None)
        entry = self._graphs[key] = _Graph(torch.cuda.CUDAGraph(), static)
        cause: BaseException | None = None
        try:
            with (
                torch.cuda.stream(self._capture_stream),  # after a failure, `graph` leaves its stream current
                torch.cuda.graph(entry.graph, pool, self._capture_stream, capture_error_mode="thread_local"),
            ):
                try:
                    entry.outputs = loop(*static)
                except BaseException as error:
                    cause = error
                    raise
        except RuntimeError as error:
            raise cause or error from None  # ending a broken capture raises an error that hides the first
        finally:
            cause = None

    def replay(self, key: Hashable, inputs: Sequence[Tensor]) -> list[Tensor]:
        """The results are copies, since the next replay of any graph may overwrite the pool."""
        entry, stream = self._graphs[key], torch.cuda.current_stream()
        if stream != self._last_stream:
            stream.wait_stream(self._last_stream)
            self._last_stream = stream
        for static, values in zip(entry.inputs, inputs, strict=True):
            static.copy_(values)
        entry.graph.replay()
        return [part.clone() for part in entry.outputs]

    def drop(self) -> None:
        if self._graphs:
            self._last_stream.synchronize()
        entries, self._graphs = self._graphs.values(), {}
        for entry in entries:
            entry.inputs = entry.outputs = ()  # a traceback may keep the entry alive
            entry.graph.reset()


_by_device: WeakValueDictionary[torch.device, DeviceGraphs] = WeakValueDictionary()


def graphs_on(device: torch.device) -> DeviceGraphs:
    """They last for as long as some caller holds the result."""
    graphs = _by_device.get(device)
    return _by_device.setdefault(device, DeviceGraphs(device)) if graphs is None else graphs


def release_gpu_memory() -> None:
    """Drop every CUDA graph, and empty torch's cache. Call it before retrying work that ran out of memory.

    Examples
    --------
    >>> from deblur_torch.graphs import release_gpu_memory
    >>> release_gpu_memory()  # harmless where there is no GPU
    """
    with LOCK:
        for graphs in list(_by_device.values()):
            with torch.cuda.device(graphs.device):
                graphs.drop()
        torch.cuda.empty_cache()
