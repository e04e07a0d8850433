"""A run's batches, made in `DataLoader` workers. A case depends on the seed and its number alone."""

import os
import signal
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch.utils.data import DataLoader, Dataset, get_worker_info

from ..config.checks import require_count
from ..randomness import seeded
from ..simulate import Dice
from .engine import Engine
from .trainee import Trainee
from .transfer import Packed, on_device

_MAX_AUTO_WORKERS = 8


def seed_for(seed: int, purpose: int | str) -> int:
    return zlib.crc32(f"{seed} {purpose}".encode())


def worker_count(setting: int | str, device: torch.device) -> int:
    """On a CPU, workers would take the cores from the network, so "auto" is none there."""
    if setting != "auto":
        require_count(0, workers=setting)
        return int(setting)
    if device.type == "cpu":
        return 0
    from joblib import cpu_count

    cores = cpu_count() // int(os.environ.get("LOCAL_WORLD_SIZE", 1))
    return min(_MAX_AUTO_WORKERS, max(1, cores - 1))


class _Steps(Dataset):
    """For each step, the cases that this process draws: every `size`-th, from its `rank`."""

    def __init__(self, trainee: Trainee, data: Sequence[Any], rank: int, size: int) -> None:
        self.trainee, self.data, self.rank, self.size = trainee, data, rank, size

    def __getitem__(self, step: int) -> Any:
        first = step * self.trainee.cases
        try:
            cases = [self._case(first + index) for index in range(self.rank, self.trainee.cases, self.size)]
            batch = self.trainee.collate(cases) if self.trainee.splits_batch else cases
            return batch if get_worker_info() is None else Packed.of(batch)
        except (ValueError, OSError) as error:
            return error  # raised in a worker, it would come wrapped in its traceback

    def _case(self, number: int) -> Any:
        seed = self.trainee.seed
        with seeded(seed_for(seed, f"transforms {number}")):
            return self.trainee.draw(self.data, Dice(seed_for(seed, number + 1)), number)


def batches(
    trainee: Trainee, drawer: Trainee, data: Sequence[Any], steps: range, engine: Engine, workers: int
) -> Iterator[Any]:
    """On the device: this process's part of each batch, or all of it for a trainee that splits none.

    `drawer` is the trainee's copy for the workers.
    """
    loader = DataLoader(
        _Steps(drawer, data, engine.rank, engine.size),
        batch_size=None,
        sampler=steps,
        num_workers=workers,
        collate_fn=_unchanged,
        worker_init_fn=_ignore_requeue_signal,
        pin_memory=engine.device.type == "cuda" and workers > 0,
        generator=torch.Generator(),  # or else it draws from the global one
    )
    for step, batch in zip(steps, loader, strict=True):
        if isinstance(batch, Exception):
            raise batch
        if isinstance(batch, Packed):
            batch = batch.unpacked(engine.device if trainee.splits_batch else torch.device("cpu"))
        if not trainee.splits_batch:
            parts = engine.gathered(batch)
            batch = trainee.collate([parts[i % engine.size][i // engine.size] for i in range(trainee.cases)])
        with seeded(seed_for(trainee.seed, f"batch {step}"), engine.device):
            batch = trainee.prepare(on_device(batch, engine.device))
        yield batch


def _ignore_requeue_signal(_worker: int) -> None:
    """Slurm warns every process of a job. submitit's handler, which a worker inherits, would requeue it."""
    name = "SIG" + os.environ.get("SUBMITIT_PREEMPT_SIGNAL", "USR2").removeprefix("SIG")
    if hasattr(signal, name):
        signal.signal(getattr(signal, name), signal.SIG_IGN)


def _unchanged(batch: Any) -> Any:
    return batch
