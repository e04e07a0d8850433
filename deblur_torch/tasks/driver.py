"""The loop over photos or benchmark cases: read ahead, estimate in batches, and go on after a failure."""

import math
import os
import time
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Generic, NamedTuple, Protocol, TypeVar

import torch

from ..interruptions import ends_the_job
from ..io.decoders import check_header
from ..io.formats import identify
from ..methods import Estimate
from .throughput import Batcher, batch_size, is_out_of_memory, read_ahead

Item = TypeVar("Item")
Data = TypeVar("Data")
Outcome = TypeVar("Outcome")
Item_contra = TypeVar("Item_contra", contravariant=True)
Outcome_co = TypeVar("Outcome_co", covariant=True)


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


def drive(
    work: Work[Item, Data, Outcome], items: Sequence[Item], size: int | str, device: torch.device
) -> Iterator[tuple[Item, Outcome | Failure]]:
    """Each item in order, with its outcome. `size` is `task.batch_size`."""
    for item, ahead in _prepared(work, items, batch_size(size, device)):
        outcome: Outcome | Failure
        try:
            outcome = work.finish(item, ahead)
        except Exception as error:
            if ends_the_job(error) or os.environ.get("DEBLUR_TORCH_TRACEBACK") == "1":
                raise
            outcome = _as_failure(error, device)
        yield item, outcome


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
