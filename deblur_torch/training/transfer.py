"""Joining cases into a batch, and moving its tensors from a worker to the device."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..simulate import Setup


def joined(parts: Sequence[Any]) -> Any:
    """Batches as one: tensors, setups and lists are joined, in named tuples too. All else is the first's."""
    first = parts[0]
    if isinstance(first, Tensor | Setup):
        return torch.cat(list(parts)) if isinstance(first, Tensor) else Setup.stack(parts)
    if hasattr(first, "_make"):
        return first._make(map(joined, zip(*parts, strict=True)))
    return [item for part in parts for item in part] if isinstance(first, list) else first


class _Slot(NamedTuple):
    dtype: torch.dtype
    start: int
    shape: tuple[int, ...]


class Packed(NamedTuple):
    """A batch whose tensors lie in one buffer for each type.

    Each tensor that leaves a worker takes a file descriptor, and each that goes to a GPU takes a copy.
    """

    buffers: dict[torch.dtype, Tensor]
    layout: Any  # the batch, with a `_Slot` for each tensor

    @classmethod
    def of(cls, batch: Any) -> "Packed":
        parts: dict[torch.dtype, list[Tensor]] = defaultdict(list)
        ends: dict[torch.dtype, int] = defaultdict(int)

        def stored(tensor: Tensor) -> Tensor | _Slot:
            if type(tensor) is not Tensor:  # a subclass would lose its class
                return tensor
            parts[tensor.dtype].append(tensor.flatten())
            ends[tensor.dtype] += tensor.numel()
            return _Slot(tensor.dtype, ends[tensor.dtype] - tensor.numel(), tuple(tensor.shape))

        layout = _mapped(batch, Tensor, stored, {})
        return cls({dtype: torch.cat(tensors) for dtype, tensors in parts.items()}, layout)

    def unpacked(self, device: torch.device) -> Any:
        buffers = on_device(self.buffers, device)

        def loaded(slot: _Slot) -> Tensor:
            return buffers[slot.dtype].narrow(0, slot.start, math.prod(slot.shape)).view(slot.shape)

        return on_device(_mapped(self.layout, _Slot, loaded, {}), device)


def on_device(value: Any, device: torch.device) -> Any:
    """The tensors in lists, tuples, dicts and dataclasses. An object that occurs twice stays one object."""
    return _mapped(value, Tensor, lambda tensor: tensor.to(device, non_blocking=device.type == "cuda"), {})


def _mapped(value: Any, kind: type, change: Callable[[Any], Any], done: dict[int, Any]) -> Any:
    if id(value) in done:
        return done[id(value)]
    result = value
    if isinstance(value, kind):
        result = change(value)
    elif isinstance(value, dict):
        result = copy.copy(value)
        for key, part in value.items():
            result[key] = _mapped(part, kind, change, done)
    elif isinstance(value, list | tuple):
        result = getattr(value, "_make", type(value))([_mapped(part, kind, change, done) for part in value])
    elif is_dataclass(value):
        result = copy.copy(value)
        vars(result).update(_mapped(vars(value), kind, change, done))
    done[id(value)] = result
    return result
