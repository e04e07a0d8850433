"""The time and peak memory of a piece of work."""

import contextlib
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import torch


@contextlib.contextmanager
def measure_cost(device: torch.device) -> Iterator[dict[str, float | None]]:
    """Yields a dict that gets `seconds` and `peak_mib` when the block ends.

    On CUDA the peak is that of torch's allocator. Elsewhere it is the process's resident memory,
    over the block on Linux and since the start on macOS.
    """
    cost: dict[str, float | None] = {}
    _wait_for(device)
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats(device)
    elif sys.platform == "linux":
        with contextlib.suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")  # restarts the high-water mark
    start = time.perf_counter()
    yield cost
    _wait_for(device)
    cost["seconds"] = time.perf_counter() - start
    peak = torch.cuda.max_memory_allocated(device) if device.type == "cuda" else _peak_resident_bytes()
    cost["peak_mib"] = None if peak is None else peak / 2**20


def _wait_for(device: torch.device) -> None:
    if device.type != "cpu":
        torch.accelerator.synchronize(device)


def _peak_resident_bytes() -> int | None:
    if sys.platform == "win32":
        return None
    with contextlib.suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return int(found[1]) * 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
