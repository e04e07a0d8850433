"""Keeping a GPU busy: files are read ahead, and images of one shape have their blurs estimated together.

An estimate is thousands of small launches, which a batch shares. A solver fills the device with one image.
"""

import logging
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, TypeVar

import torch

from ..graphs import release_gpu_memory
from ..interruptions import ends_the_job
from ..settings import require_count

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MOST_AT_ONCE = 16
_BYTES_FOR_EACH = 2**30
_WAITING_BATCHES = 2
_MAX_WAITING_PIXELS = 200_000_000  # of all that is decoded before its turn; 2.4 GB in colour
_SIGNS = ("out of memory", "allocate memory", "not enough memory", "alloc_failed", "bad_alloc")


def batch_size(setting: Any, device: torch.device) -> int:
    """A CPU gains nothing from a batch, so "auto" is 1 there."""
    if setting != "auto":
        require_count(**{"task.batch_size": setting})
        return int(setting)
    if device.type != "cuda":
        return 1
    return max(1, min(_MOST_AT_ONCE, torch.cuda.mem_get_info(device)[0] // _BYTES_FOR_EACH))


def max_waiting_pixels(size: int) -> int:
    """The largest item that may be read ahead for batches of `size`. Larger ones are read in their turn."""
    return _MAX_WAITING_PIXELS // ((_WAITING_BATCHES + 1) * size + 1)


def is_out_of_memory(error: BaseException) -> bool:
    """The CPU's and Apple's allocators, and the FFT libraries, have no error type of their own."""
    says_so = isinstance(error, RuntimeError) and any(sign in str(error).lower() for sign in _SIGNS)
    return says_so or isinstance(error, MemoryError | torch.OutOfMemoryError)


def read_ahead(
    items: Iterable[Item], read: Callable[[Item], Answer], count: int
) -> Iterator[tuple[Item, Answer | None]]:
    """Each item with what a thread read for it, up to `count` ahead. None where that failed."""
    waiting, pool = iter(items), ThreadPoolExecutor(1)
    try:
        started = deque((item, pool.submit(read, item)) for item in islice(waiting, count))
        while started:
            started.extend((item, pool.submit(read, item)) for item in islice(waiting, 1))
            item, reading = started.popleft()
            yield item, None if reading.exception() else reading.result()
    finally:
        pool.shutdown(cancel_futures=True)


class Batcher:
    """Runs `work` on up to `size` items that have one key. Out of memory, it halves that for good."""

    def __init__(self, size: int) -> None:
        self.size = size

    def __call__(
        self,
        items: Iterable[Item],
        key: Callable[[Item], Hashable | None],
        work: Callable[[list[Item]], Sequence[Answer]],
    ) -> Iterator[tuple[Item, Answer | None]]:
        """In order. An item gets None if it is to run alone: it has no key or peer, or its batch failed."""
        waiting = iter(items)
        while window := list(islice(waiting, _WAITING_BATCHES * self.size)):
            keys, answers = list(map(key, window)), dict[int, Answer | None]()
            for place, item in enumerate(window):
                while place not in answers:
                    peers = [i for i, own in enumerate(keys) if own == keys[place] and i not in answers]
                    peers = peers[: 1 if keys[place] is None else self.size]
                    answers.update(zip(peers, self._attempt([window[i] for i in peers], work), strict=False))
                yield item, answers[place]

    def _attempt(
        self, items: list[Item], work: Callable[[list[Item]], Sequence[Answer]]
    ) -> Sequence[Answer | None]:
        """Nothing if memory ran out. Returning, unlike raising, frees what the traceback holds."""
        try:
            return work(items) if len(items) > 1 else [None]
        except Exception as error:
            if ends_the_job(error):
                raise
            if not is_out_of_memory(error):
                cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
                log.warning("a batch of %d failed, so each runs alone: %s", len(items), cause)
                return [None] * len(items)
        self.size = len(items) // 2
        release_gpu_memory()
        return []
