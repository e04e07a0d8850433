"""Counting what bounds a GPU: operator launches and waits on the host. It needs no GPU."""

import time
from collections import Counter
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

# Each of these reads device memory on the host, or checks a result there.
_SYNCS = {
    "_local_scalar_dense",
    "nonzero",
    "masked_select",
    "_unique2",
    "unique_dim",
    "bincount",
    "_linalg_check_errors",
    "_linalg_eigh",
    "_linalg_svd",
    "linalg_lstsq",
    "equal",
}
# These only take memory or rename it, as views do.
_FREE = {"_unsafe_view", "empty", "empty_like", "empty_strided", "new_empty"}
_FLOOR = {"_fft_r2c", "_fft_c2r", "_fft_c2c", "mm", "bmm", "addmm", "baddbmm", "mv", "dot"}


def _waits_for_copy(name: str, args: Any, kwargs: Any, result: Any) -> bool:
    """Between the host and a device, in either direction, unless it is an upload that does not block."""
    if name not in ("_to_copy", "copy_") or not isinstance(source := args[name == "copy_"], torch.Tensor):
        return False
    is_async = kwargs.get("non_blocking") or args[2:] == (True,)
    return source.device.type != result.device.type and not (is_async and source.device.type == "cpu")


def waits_for_device(func: Any, args: Any, kwargs: Any, result: Any) -> bool:
    """Whether the host would wait for a GPU in this call of an operator."""
    name = func.overloadpacket.__name__
    masked = name.startswith("index") and any(
        getattr(index, "dtype", None) == torch.bool
        for index in (args[1] if isinstance(args[1], list) else ())
    )
    return name in _SYNCS or masked or _waits_for_copy(name, args, kwargs, result)


class LaunchCounter(TorchDispatchMode):
    """Within `with`, counts `launches` and `syncs`, and on a CPU the `seconds` in each operator."""

    def __init__(self) -> None:
        super().__init__()
        self.launches, self.syncs = 0, 0
        self.seconds: Counter[str] = Counter()

    def __enter__(self) -> "LaunchCounter":
        # tolist reads a CPU tensor without a dispatch, so it is counted here.
        self._tolist = tolist = torch.Tensor.tolist

        def counted(tensor: torch.Tensor) -> Any:
            # A function mode calls this a second time from within.
            before, values = self.syncs, tolist(tensor)
            self.syncs = before + 1
            return values

        torch.Tensor.tolist = counted  # type: ignore[method-assign, assignment]
        return super().__enter__()

    def __exit__(self, *details: Any) -> None:
        torch.Tensor.tolist = self._tolist  # type: ignore[method-assign]
        super().__exit__(*details)

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, started = func.overloadpacket.__name__, time.perf_counter()
        result = func(*args, **(kwargs or {}))
        self.seconds[name] += time.perf_counter() - started  # type: ignore[assignment]
        self.syncs += waits_for_device(func, args, kwargs or {}, result)
        self.launches += not (func.is_view or name in _FREE)
        return result

    @property
    def floor_seconds(self) -> float:
        """The time in FFTs and matrix products, which no rearrangement removes."""
        return sum(self.seconds[name] for name in _FLOOR)
