"""Keeping a GPU busy: files are read ahead, and images of one shape have their blurs estimated together.

An estimate is thousands of small launches, which a batch shares. A solver fills the device with one image.
"""

import logging
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

import torch

from ..config.checks import require_count
from ..graphs import release_gpu_memory
from ..interruptions import ends_the_job

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MAX_AT_ONCE = 16
_BYTES_FOR_EACH = 2**30
_MAX_PIXELS = 100_000_000  # in a group; two groups are held at a time
_SIGNS = ("out of memory", "allocate memory", "not enough memory", "alloc_failed", "bad_alloc")


def batch_size(setting: Any, device: torch.device) -> int:
    """A CPU gains nothing from a batch, so "auto" is 1 there."""
    if setting != "auto":
        require_count(**{"task.batch_size": setting})
        return int(setting)
    if device.type != "cuda":
        return 1
    return max(1, min(_MAX_AT_ONCE, torch.cuda.mem_get_info(device)[0] // _BYTES_FOR_EACH))


def is_out_of_memory(error: BaseException) -> bool:
    """The CPU's and Apple's allocators, and the FFT libraries, have no error type of their own."""
    says_so = isinstance(error, RuntimeError) and any(sign in str(error).lower() for sign in _SIGNS)
    return says_so or isinstance(error, MemoryError | torch.OutOfMemoryError)


def read_ahead(
    items: Iterable[Item], read: Callable[[Item], Answer], count: int, pixels: Callable[[Item], int]
) -> Iterator[list[tuple[Item, Answer | None]]]:
    """Groups of up to `count` items, with what was read for each. A thread reads the next group meanwhile.

    None where that failed, or where the item is too large to gain from a batch: it is read in its turn.
    """

    def started() -> Iterator[list[tuple[Item, Future[Answer] | None]]]:
        group, total = list[tuple[Item, Future[Answer] | None]](), 0
        for item in items:
            is_read = (size := pixels(item)) <= _MAX_PIXELS // 4
            if len(group) == count or total + size * is_read > _MAX_PIXELS:
                yield group
                group, total = [], 0
            group.append((item, pool.submit(read, item) if is_read else None))
            total += size * is_read
        yield from (group, [])

    pool = ThreadPoolExecutor(1)
    try:
        for group, _ in pairwise(started()):
            yield [(item, job.result() if job and not job.exception() else None) for item, job in group]
    finally:
        pool.shutdown(cancel_futures=True)


class Batcher:
    """Runs `work` on up to `size` items that have one key. Out of memory, it halves that for good."""

    def __init__(self, size: int) -> None:
        self.size = size

    def __call__(
        self,
        items: Sequence[Item],
        key: Callable[[Item], Hashable | None],
        work: Callable[[list[Item]], Sequence[Answer]],
    ) -> Iterator[tuple[Item, Answer | None]]:
        """In order. An item gets None if it is to run alone: it has no key or peer, or its batch failed."""
        keys, answers = list(map(key, items)), dict[int, Answer | None]()
        for place, item in enumerate(items):
            while place not in answers:
                peers = [i for i, other in enumerate(keys) if other == keys[place] and i not in answers]
                peers = peers[: 1 if keys[place] is None else self.size]
                answers.update(zip(peers, self._attempt([items[i] for i in peers], work), strict=False))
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
