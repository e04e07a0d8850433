"""The loop over photos or benchmark cases: read ahead, estimate in batches, and go on after a failure.

An estimate is thousands of small launches, which a batch shares. A solver fills the device with one image.
"""

import logging
import math
import os
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Generic, NamedTuple, Protocol, TypeVar

import torch

from ..config.checks import require_count
from ..graphs import release_gpu_memory
from ..interruptions import ends_the_job, is_out_of_memory
from ..io.decoders import check_header
from ..io.formats import identify
from ..methods import Estimate

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Data = TypeVar("Data")
Outcome = TypeVar("Outcome")
Item_contra = TypeVar("Item_contra", contravariant=True)
Outcome_co = TypeVar("Outcome_co", covariant=True)

_MAX_AT_ONCE = 16
_BYTES_FOR_EACH = 2**30
_MAX_PIXELS = 100_000_000  # in a group; two groups are held at a time


class Ahead(NamedTuple, Generic[Data]):
    """What was done for an item before its turn. `seconds` is its share of its batch's estimation."""

    data: Data | None = None
    found: Estimate | None = None
    seconds: float = 0.0


class Failure(NamedTuple):
    cause: str  # one line
    error: Exception | None  # if it is no fault of the input's, so that its traceback may help


class Work(Protocol[Item_contra, Data, Outcome_co]):
    """What a task does with each item. With a batch size of 1, only `finish` is called."""

    def files(self, item: Item_contra) -> Iterable[Path]:
        """Those that `read` opens. Their headers bound the read-ahead."""

    def read(self, item: Item_contra) -> Data | None:
        """Runs in a thread. None for an item that needs no reading."""

    def batch_key(self, item: Item_contra, data: Data) -> Hashable | None:
        """Items with equal keys are estimated together. One with None runs alone."""

    def estimate_batch(self, items: Sequence[Item_contra], data: Sequence[Data]) -> Sequence[Estimate]: ...

    def finish(self, item: Item_contra, ahead: Ahead[Data]) -> Outcome_co:
        """All that `ahead` leaves to do."""


def take_shard(items: Sequence[Item], shard: int, shards: int) -> list[Item]:
    """Every `shards`-th item, starting at `shard`. Interleaving gives the jobs like amounts of work."""
    require_count(shards=shards)
    if type(shard) is not int or not 0 <= shard < shards:
        raise ValueError(f"with shards={shards}, shard must be from 0 to {shards - 1}, got {shard!r}")
    return list(items[shard::shards])


def drive(
    work: Work[Item, Data, Outcome], items: Sequence[Item], size: int | str, device: torch.device
) -> Iterator[tuple[Item, Outcome | Failure]]:
    """Each item in order, with its outcome. `size` is `task.batch_size`."""
    for item, ahead in _prepared(work, items, _batch_size(size, device)):
        outcome: Outcome | Failure
        try:
            outcome = work.finish(item, ahead)
        except Exception as error:
            if ends_the_job(error) or os.environ.get("DEBLUR_TORCH_TRACEBACK") == "1":
                raise
            outcome = _as_failure(error, device)
        yield item, outcome


def _batch_size(setting: int | str, device: torch.device) -> int:
    """A CPU gains nothing from a batch, so "auto" is 1 there."""
    if setting != "auto":
        require_count(1, **{"task.batch_size": setting})
        return int(setting)
    if device.type != "cuda":
        return 1
    return max(1, min(_MAX_AT_ONCE, torch.cuda.mem_get_info(device)[0] // _BYTES_FOR_EACH))


def _prepared(
    work: Work[Item, Data, Outcome], items: Sequence[Item], size: int
) -> Iterator[tuple[Item, Ahead[Data]]]:
    if size == 1:
        yield from ((item, Ahead()) for item in items)
        return

    def pixels(item: Item) -> int:
        with suppress(ValueError, OSError):  # reading the file will name the fault
            return sum(check_header(file, math.inf) for file in work.files(item) if identify(file))
        return 0

    def key(read: tuple[Item, Data | None]) -> Hashable | None:
        return None if read[1] is None else work.batch_key(read[0], read[1])

    def estimate(batch: list[tuple[Item, Data | None]]) -> list[Ahead[Data]]:
        started, data = time.perf_counter(), [data for _, data in batch if data is not None]
        found = work.estimate_batch([item for item, _ in batch], data)
        found[-1].kernel.cpu()  # waits for the device
        seconds = (time.perf_counter() - started) / len(batch)
        return [Ahead(*pair, seconds) for pair in zip(data, found, strict=True)]

    batcher = Batcher(size)
    for group in read_ahead(items, work.read, 2 * size, pixels):
        yield from ((item, ahead or Ahead(data)) for (item, data), ahead in batcher(group, key, estimate))


def _as_failure(error: Exception, device: torch.device) -> Failure:
    message = " ".join(str(error).split())
    if is_out_of_memory(error):
        return Failure(message if message.startswith("out of memory") else f"out of memory on {device}", None)
    if isinstance(error, ValueError | OSError) and message:
        return Failure(message, None)
    return Failure(f"{type(error).__name__}: {message}", error)


def read_ahead(
    items: Iterable[Item], read: Callable[[Item], Data], count: int, pixels: Callable[[Item], int]
) -> Iterator[list[tuple[Item, Data | None]]]:
    """Groups of up to `count` items, with what was read for each. A thread reads the next group meanwhile.

    None where that failed, or where the item is too large to gain from a batch: it is read in its turn.
    """

    def started() -> Iterator[list[tuple[Item, Future[Data] | None]]]:
        group, total = list[tuple[Item, Future[Data] | None]](), 0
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
        work: Callable[[list[Item]], Sequence[Data]],
    ) -> Iterator[tuple[Item, Data | None]]:
        """In order. An item gets None if it is to run alone: it has no key or peer, or its batch failed."""
        keys, answers = list(map(key, items)), dict[int, Data | None]()
        for place, item in enumerate(items):
            while place not in answers:
                peers = [i for i, other in enumerate(keys) if other == keys[place] and i not in answers]
                peers = peers[: 1 if keys[place] is None else self.size]
                answers.update(zip(peers, self._attempt([items[i] for i in peers], work), strict=False))
            yield item, answers[place]

    def _attempt(
        self, items: list[Item], work: Callable[[list[Item]], Sequence[Data]]
    ) -> Sequence[Data | None]:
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
