"""Batched work on items that fall into groups of unequal size, with no shape that depends on the data."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import torch
from torch import Tensor

_posing = ContextVar("posing_as_gpu", default=False)


@contextmanager
def posing_as_gpu() -> Iterator[None]:
    """In this context CPU tensors take the GPU's code paths, so that those can be counted and traced."""
    token = _posing.set(True)
    try:
        yield
    finally:
        _posing.reset(token)


def on_host(like: Tensor) -> bool:
    return like.is_cpu and not _posing.get()


def upload(values: Tensor, device: torch.device) -> Tensor:
    """From the CPU without waiting for the device, which a copy from pageable memory does."""
    if device.type == "cuda" and values.is_cpu and torch.cuda.is_available():
        values = values.pin_memory()
    return values.to(device, non_blocking=device.type != "mps")


def chunk_length(like: Tensor, elements_each: int) -> int:
    """How many items to take at once: what fits a CPU's cache, or enough to save a GPU's launches."""
    return max(1, (1 << 19 if on_host(like) else 1 << 26) // elements_each)


def under_transform() -> bool:
    """Within `vmap`, `grad` or another of `torch.func`, where a tensor has no values of its own to read."""
    return torch._C._are_functorch_transforms_active()


def read_if_free(value: Tensor, otherwise: int) -> int:
    """A CPU tensor's value, for skipping idle work. On a GPU, where reading it is a sync, `otherwise`."""
    return int(value.numpy()) if on_host(value) and not under_transform() else otherwise


@dataclass(frozen=True)
class Blocks:
    """Items laid out in equal blocks, each of which holds one group's items and some filling."""

    groups: Tensor  # (blocks,): the group of each block
    items: Tensor  # (blocks, size): the item in each slot
    slots: Tensor  # (items,): where each item went, in `items` flattened

    @classmethod
    def by_label(cls, labels: Tensor, groups: int, size: int) -> "Blocks":
        """`labels` (n,) are each below `groups`."""
        device, count = labels.device, len(labels)
        ordered, order = labels.sort(stable=True)
        starts = torch.searchsorted(ordered, torch.arange(groups + 1, device=device))
        lengths = (starts.diff() + size - 1) // size
        ends = lengths.cumsum(0)
        shift = (ends - lengths) * size - starts[:-1]
        places = torch.arange(count, device=device) + shift.index_select(0, ordered)
        blocks = read_if_free(ends[-1], count // size + min(groups, count))
        owners = torch.searchsorted(ends, torch.arange(blocks, device=device), right=True).clamp_max(
            groups - 1
        )
        items = labels.new_zeros(blocks * size).scatter_(0, places, order)
        return cls(owners, items.view(blocks, size), torch.empty_like(places).scatter_(0, order, places))
