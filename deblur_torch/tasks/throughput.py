"""Keeping a GPU busy: files are read ahead, and images of one shape have their blurs estimated together.

An estimate is thousands of small launches, which a batch shares. A solver fills the device with one image.
"""

import logging
import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import torch

from ..config.checks import require_count
from ..graphs import release_gpu_memory
from ..interruptions import ends_the_job
from ..io.decoders import check_header

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MAX_AT_ONCE = 16
_BYTES_FOR_EACH = 2**30
_WAITING_BATCHES = 2
_MAX_PIXELS = 100_000_000  # that are read ahead, and as many again that wait for a batch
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
    items: Iterable[Item],
    read: Callable[[Item], Answer],
    count: int,
    pixels: Callable[[Item], int] = lambda item: 0,
) -> Iterator[tuple[Item, Answer | None]]:
    """Each item with what a thread read for it, up to `count` items and a budget of `pixels` ahead.

    None where that failed, or where the item is too large to gain from a batch: it is read in its turn.
    """
    started, pool = deque[tuple[Item, int, Future[Answer] | None]](), ThreadPoolExecutor(1)

    def oldest() -> tuple[Item, Answer | None]:
        item, _, reading = started.popleft()
        return item, None if reading is None or reading.exception() else reading.result()

    try:
        for item in items:
            size = pixels(item)
            is_read = size <= _MAX_PIXELS // 4
            while is_read and size + sum(waiting for _, waiting, _ in started) > _MAX_PIXELS:
                yield oldest()
            started.append((item, size, pool.submit(read, item)) if is_read else (item, 0, None))
            if len(started) > count:
                yield oldest()
        while started:
            yield oldest()
    finally:
        pool.shutdown(cancel_futures=True)


def pixels_in(files: Iterable[Path]) -> int:
    """From the headers. A file that is no picture counts as 0, and reading it will name any fault."""
    total = 0
    for file in files:
        with suppress(ValueError, OSError):
            total += check_header(file, math.inf)
    return total


class Batcher:
    """Runs `work` on up to `size` items that have one key. Out of memory, it halves that for good."""

    def __init__(self, size: int) -> None:
        self.size = size

    def __call__(
        self,
        items: Iterable[Item],
        key: Callable[[Item], Hashable | None],
        work: Callable[[list[Item]], Sequence[Answer]],
        pixels: Callable[[Item], int] = lambda item: 0,
    ) -> Iterator[tuple[Item, Answer | None]]:
        """In order. An item gets None if it is to run alone: it has no key or peer, or its batch failed."""
        waiting = iter(items)
        while window := self._window(waiting, pixels):
            keys, answers = list(map(key, window)), dict[int, Answer | None]()
            for place, item in enumerate(window):
                while place not in answers:
                    peers = [i for i, other in enumerate(keys) if other == keys[place] and i not in answers]
                    peers = peers[: 1 if keys[place] is None else self.size]
                    answers.update(zip(peers, self._attempt([window[i] for i in peers], work), strict=False))
                yield item, answers[place]

    def _window(self, waiting: Iterator[Item], pixels: Callable[[Item], int]) -> list[Item]:
        window, total = [], 0
        for item in waiting:
            window.append(item)
            total += pixels(item)
            if len(window) >= _WAITING_BATCHES * self.size or total >= _MAX_PIXELS:
                break
        return window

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
