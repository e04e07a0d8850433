"""When a loop is captured, replayed or run as it is, and the switch for all that."""

import logging
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor, nn

from ..interruptions import ends_the_job
from .capture import LOCK, DeviceGraphs, Loop, graphs_on
from .keys import NotCapturable, module_key, torch_key

log = logging.getLogger(__name__)

_MAX_GRAPHS, _MAX_KEYS = 48, 4096
_PLANS_FULL = "cuFFT's plan cache is full, or has just been cleared"


class GraphCache:
    """Runs a loop as it is when its shapes and settings are new, and by a graph from then on.

    `outcomes` counts the replays, and each reason for which a loop ran without a graph. After a failed
    capture, out of memory included, every graph is dropped and this cache makes no more.
    """

    def __init__(self) -> None:
        self.outcomes: Counter[str] = Counter()
        self._devices: dict[torch.device, DeviceGraphs] = {}
        self._seen: set[Hashable] = set()
        self._misses = 0  # loops that found no room since the last replay
        self._failure: str | None = None

    def run(
        self, loop: Loop, inputs: Sequence[Tensor], parts: Sequence[nn.Module], settings: Hashable
    ) -> list[Tensor] | None:
        """`loop(*inputs)` by a graph, or None if the caller is to run it.

        The `parts` that it calls and its other `settings` must fix all that it launches.
        """
        if not inputs[0].is_cuda or type(inputs[0]) is not Tensor:  # a fake tensor has nothing to replay
            return None
        device, forms = inputs[0].device, tuple((part.shape, part.dtype, part.device) for part in inputs)
        # A loop within this one becomes part of its graph.
        with LOCK, torch.cuda.device(device), cuda_graphs(False):
            try:
                if self._failure or torch.cuda.is_current_stream_capturing():
                    raise NotCapturable(self._failure or "the caller is capturing a graph itself")
                key = settings, torch_key(), tuple(map(module_key, parts)), forms
                return self._replay(key, loop, inputs) if self._is_known(key) else None
            except NotCapturable as obstacle:
                self._note(str(obstacle), logging.INFO)
            except BaseException as error:
                if device in self._devices:
                    self._devices[device].drop()
                if not isinstance(error, RuntimeError) or ends_the_job(error):
                    raise
                self._failure = f"a capture failed: {str(error).partition(chr(10))[0]}"
                self._note(self._failure, logging.WARNING)
        return None

    def _is_known(self, key: Hashable) -> bool:
        if key in self._seen:
            return True
        if len(self._seen) >= _MAX_KEYS:
            self._seen.clear()
        self._seen.add(key)
        self._note("these shapes and settings are new", logging.DEBUG)
        return False

    def _replay(self, key: Hashable, loop: Loop, inputs: Sequence[Tensor]) -> list[Tensor]:
        device = inputs[0].device
        graphs = self._devices[device] = graphs_on(device)
        if not graphs.check_plans():
            raise NotCapturable(_PLANS_FULL)
        if key not in graphs:
            self._make_room(graphs)
            graphs.capture(key, loop, inputs)
            if not graphs.check_plans() or key not in graphs:
                raise NotCapturable(_PLANS_FULL)
        results, self._misses = graphs.replay(key, inputs), 0
        self.outcomes["replayed"] += 1
        return results

    def _make_room(self, graphs: DeviceGraphs) -> None:
        """Graphs go only all at once, so a full set stays until it has fallen out of use."""
        if len(graphs) < _MAX_GRAPHS:
            return
        self._misses += 1
        if self._misses <= _MAX_GRAPHS:
            raise NotCapturable(f"there are {_MAX_GRAPHS} graphs already")
        graphs.drop()

    def _note(self, reason: str, level: int) -> None:
        if reason not in self.outcomes:
            log.log(level, "running without a CUDA graph, since %s", reason)
        self.outcomes[reason] += 1


_SHARED = GraphCache()
_in_use: ContextVar[GraphCache | None] = ContextVar("graphs", default=None)


@contextmanager
def cuda_graphs(choice: bool | GraphCache = True) -> Iterator[GraphCache | None]:
    """Within `with`, and on this thread, use CUDA graphs or do not. They are off by default.

    They do nothing on a CPU, and have never run on a GPU: try ``python scripts/check_gpu.py`` first.

    Parameters
    ----------
    choice : bool or GraphCache
        True takes the process's cache. A GPU's graphs are freed with the last cache that used them.

    Examples
    --------
    >>> from deblur_torch.graphs import GraphCache, cuda_graphs, graph_outcomes
    >>> with cuda_graphs(GraphCache()):
    ...     graph_outcomes()  # nothing has run yet
    {}
    >>> graph_outcomes()
    {'cuda_graphs is off': 1}
    """
    token = _in_use.set(choice if isinstance(choice, GraphCache) else _SHARED if choice else None)
    try:
        yield _in_use.get()
    finally:
        _in_use.reset(token)


def by_graph(
    loop: Loop, inputs: Sequence[Tensor], parts: Sequence[nn.Module], settings: Hashable
) -> list[Tensor] | None:
    """`GraphCache.run` on the cache that is in use."""
    cache = _in_use.get()
    return None if cache is None else cache.run(loop, inputs, parts, settings)


def graph_outcomes() -> dict[str, int]:
    cache = _in_use.get()
    return {"cuda_graphs is off": 1} if cache is None else dict(cache.outcomes)
