"""A run's batches, made in `DataLoader` workers. A case depends on the seed and its number alone."""

import copy
import os
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import is_dataclass
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from ..config.checks import require_count
from ..randomness import seeded
from ..simulate import Dice
from .engine import Engine
from .trainee import Trainee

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
            return self.trainee.collate(cases) if self.trainee.splits_batch else cases
        except (ValueError, OSError) as error:
            return error  # raised in a worker, it would come wrapped in its traceback

    def _case(self, number: int) -> Any:
        seed = self.trainee.seed
        with seeded(seed_for(seed, f"transforms {number}")):
            return self.trainee.draw(self.data, Dice(seed_for(seed, number + 1)), number)


def batches(
    trainee: Trainee, data: Sequence[Any], steps: range, engine: Engine, workers: int
) -> Iterator[Any]:
    """On the device: this process's part of each batch, or all of it for a trainee that splits none."""
    loader = DataLoader(
        _Steps(trainee, data, engine.rank, engine.size),
        batch_size=None,
        sampler=steps,
        num_workers=workers,
        collate_fn=_unchanged,
        # Pairs come stacked. Other cases may hold expanded tensors, which cannot be pinned.
        pin_memory=engine.device.type == "cuda" and trainee.takes_pairs,
        generator=torch.Generator(),  # or else it draws from the global one
    )
    for batch in loader:
        if isinstance(batch, Exception):
            raise batch
        if not trainee.splits_batch:
            parts = engine.gathered(batch)
            batch = trainee.collate([parts[i % engine.size][i // engine.size] for i in range(trainee.cases)])
        yield batch if engine.device.type == "cpu" else on_device(batch, engine.device)


def _unchanged(batch: Any) -> Any:
    return batch


def on_device(value: Any, device: torch.device, moved: dict[int, Any] | None = None) -> Any:
    """The tensors in lists, tuples, dicts and dataclasses. An object that occurs twice stays one object."""
    moved = {} if moved is None else moved
    if id(value) in moved:
        return moved[id(value)]
    result = value
    if isinstance(value, Tensor):
        result = value.to(device, non_blocking=device.type == "cuda")
    elif isinstance(value, dict):
        result = copy.copy(value)
        for key, part in value.items():
            result[key] = on_device(part, device, moved)
    elif isinstance(value, list | tuple):
        parts = [on_device(part, device, moved) for part in value]
        result = getattr(value, "_make", type(value))(parts)
    elif is_dataclass(value):
        result = copy.copy(value)
        vars(result).update(on_device(vars(value), device, moved))
    moved[id(value)] = result
    return result
