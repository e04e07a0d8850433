"""CUDA graphs for loops of fixed length: thousands of small launches, replayed as one.

A loop runs as it is the first time that its shapes and settings are seen, and is captured the second time.
"""

import logging
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor, nn

log = logging.getLogger(__name__)

Loop = Callable[..., Sequence[Tensor]]
Replay = Callable[[], Sequence[Tensor]]

_MOST_GRAPHS, _MOST_KEYS = 48, 4096


class CudaCapture:
    """All graphs of a device share one pool of memory, since each result is copied out at once."""

    def __init__(self) -> None:
        self._pools: dict[torch.device, tuple[int, int]] = {}

    def takes(self, like: Tensor) -> bool:
        return like.is_cuda and type(like) is Tensor  # a fake tensor has nothing to replay

    def __call__(self, loop: Loop, inputs: Sequence[Tensor]) -> Replay:
        device, graph = inputs[0].device, torch.cuda.CUDAGraph()
        with torch.cuda.device(device):
            stream = torch.cuda.Stream()
            stream.wait_stream(torch.cuda.current_stream())
            with torch.cuda.stream(stream):
                loop(*inputs)  # cuBLAS and cuFFT make their handles and plans for each stream
            torch.cuda.current_stream().wait_stream(stream)
            pool = self._pools.get(device)
            with torch.cuda.graph(graph, pool, stream, capture_error_mode="thread_local"):  # type: ignore[arg-type]
                outputs = loop(*inputs)
            self._pools[device] = graph.pool()

        def replay() -> Sequence[Tensor]:
            graph.replay()
            return outputs

        return replay


class GraphCache:
    """`outcomes` counts the replays, and each reason for which a loop ran without a graph."""

    def __init__(self, capture: CudaCapture | None = None) -> None:
        self.capture = capture or CudaCapture()
        self.outcomes: Counter[str] = Counter()
        self._graphs: OrderedDict[object, tuple[list[Tensor], Replay]] = OrderedDict()
        self._seen: set[object] = set()
        self._failure: str | None = None

    def run(
        self, loop: Loop, inputs: Sequence[Tensor], parts: Sequence[nn.Module], settings: object
    ) -> list[Tensor] | None:
        """`loop(*inputs)` by a graph, or None if the caller is to run it.

        The `parts` that it calls and its other `settings` must fix all that it launches.
        """
        if not self.capture.takes(inputs[0]):
            return None
        if obstacle := self._failure or _obstacle(parts):
            self._note(obstacle, logging.INFO)
            return None
        forms = tuple((part.shape, part.dtype, part.device) for part in inputs)
        key = settings, tuple(map(_settings_of, parts)), forms, torch.is_inference_mode_enabled()
        if key not in self._graphs:
            if key not in self._seen:
                self._seen = {key} if len(self._seen) >= _MOST_KEYS else self._seen | {key}
                self._note("these shapes and settings are new", logging.DEBUG)
                return None
            own = [part.clone() for part in inputs]
            try:
                self._graphs[key] = own, self.capture(loop, own)
            except torch.OutOfMemoryError:
                raise
            except RuntimeError as error:
                self._failure = f"a capture failed: {str(error).partition(chr(10))[0]}"
                self._note(self._failure, logging.WARNING)
                return None
            if len(self._graphs) > _MOST_GRAPHS:
                self._graphs.popitem(last=False)
        self._graphs.move_to_end(key)
        own, replay = self._graphs[key]
        for place, values in zip(own, inputs, strict=True):
            place.copy_(values)
        self.outcomes["replayed"] += 1
        return [part.clone() for part in replay()]

    def _note(self, reason: str, level: int) -> None:
        if reason not in self.outcomes:
            log.log(level, "running without a CUDA graph, since %s", reason)
        self.outcomes[reason] += 1


_SHARED = GraphCache()
_in_use: ContextVar[GraphCache | None] = ContextVar("graphs", default=_SHARED)


@contextmanager
def cuda_graphs(choice: bool | GraphCache = True) -> Iterator[GraphCache | None]:
    """Within `with`, use CUDA graphs or do not. They are on by default, and do nothing on a CPU.

    Parameters
    ----------
    choice : bool or GraphCache
        A cache of your own frees its graphs when you drop it.

    Examples
    --------
    >>> with cuda_graphs(True) as cache:
    ...     cache.outcomes["replayed"] >= 0
    True
    """
    token = _in_use.set(choice if isinstance(choice, GraphCache) else _SHARED if choice else None)
    try:
        yield _in_use.get()
    finally:
        _in_use.reset(token)


def by_graph(
    loop: Loop, inputs: Sequence[Tensor], parts: Sequence[nn.Module], settings: object
) -> list[Tensor] | None:
    """`GraphCache.run` on the cache that is in use."""
    cache = _in_use.get()
    return None if cache is None else cache.run(loop, inputs, parts, settings)


def graph_outcomes() -> dict[str, int]:
    cache = _in_use.get()
    return {"cuda_graphs is off": 1} if cache is None else dict(cache.outcomes)


def _obstacle(parts: Sequence[nn.Module]) -> str | None:
    if torch.is_grad_enabled():
        return "a gradient may be wanted"
    for part in parts:
        # A subclass may keep state in Python, so each class must say so for itself.
        if "capturable" not in vars(type(part)) or not part.capturable:
            return f"{type(part).__name__} is not capturable: it may use the host, FAISS or random numbers"
        if any(True for _ in (*part.parameters(), *part.buffers())):
            return f"{type(part).__name__} holds tensors, which may change"
    return None


def _settings_of(part: nn.Module) -> tuple[object, ...]:
    return tuple(
        (type(module), repr({name: own for name, own in vars(module).items() if not name.startswith("_")}))
        for module in part.modules()
    )
