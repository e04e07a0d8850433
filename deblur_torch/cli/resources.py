"""A job's device and its share of the cores."""

import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import torch
from hydra.conf import HydraConf

from ..config import unknown
from ..graphs import release_gpu_memory
from ..ranks import launched_ranks


@contextmanager
def claim_device(name: object, hydra: HydraConf) -> Iterator[torch.device]:
    """The device that `name` asks for. Workers of joblib split the cores and take a GPU each."""
    device = find_device(name)
    with ExitStack() as held:
        if hydra.runtime.choices["hydra/launcher"] == "joblib":
            from joblib import cpu_count, effective_n_jobs

            workers = effective_n_jobs(hydra.launcher.n_jobs)
            if device.type == "cuda":
                gpus = range(torch.cuda.device_count()) if device.index is None else [device.index]
                locks = Path(hydra.sweep.dir) / ".gpus"
                device = torch.device("cuda", held.enter_context(free_gpu(list(gpus), locks)))
            _limit_threads(cpu_count() // workers)
        elif (cores := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdigit():
            _limit_threads(int(cores))
        if device.type == "cuda":
            device = torch.device("cuda", _local_gpu() if device.index is None else device.index)
            torch.cuda.set_device(device)
        yield device


def _local_gpu() -> int:
    """Under torchrun or srun, each process of a node takes its own. Slurm may show it only that one."""
    return launched_ranks().local_rank % max(1, torch.cuda.device_count())


def find_device(name: object) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
        if cause := _why_unusable(torch.device(name)):
            print(f"note: running on the CPU, since {cause}", file=sys.stderr)
            name = "cpu"
    found = re.fullmatch(r"cpu|mps|cuda(?::(\d+))?", str(name))
    if found is None:
        raise unknown("device", name, ["auto", "cpu", "cuda", "cuda:N", "mps"])
    if name == "mps" and not torch.backends.mps.is_available():
        raise ValueError("device=mps is absent: PyTorch finds no Apple GPU here; try device=cpu")
    if found[0].startswith("cuda"):
        count = gpu_count()
        if count == 0:
            raise ValueError(f"device={name} is absent: PyTorch finds no CUDA GPU here; try device=cpu")
        if int(found[1] or 0) >= count:
            raise ValueError(f"device={name} is absent: the last CUDA GPU here is cuda:{count - 1}")
    if cause := _why_unusable(torch.device(found[0])):
        raise ValueError(f"device={name} cannot be used, since {cause}")
    return torch.device(found[0])


def _why_unusable(device: torch.device) -> str | None:
    if device.type == "mps" and torch.__version__ < "2.13":  # it lacks eigh, qr and border padding there
        return "the Apple GPU needs torch 2.13 or later"
    return _missing_kernels(device.index or 0) if device.type == "cuda" else None


def _missing_kernels(gpu: int) -> str | None:
    """Compiled code serves later GPUs of its own generation, and PTX all later ones."""
    built = re.findall(r"(sm|compute)_(\d+)(\d)", " ".join(torch.cuda.get_arch_list()))
    version = torch.cuda.get_device_capability(gpu) if built else (0, 0)
    versions = [(kind, (int(major), int(minor))) for kind, major, minor in built]
    if not built or any(
        old <= version and (kind == "compute" or old[0] == version[0]) for kind, old in versions
    ):
        return None
    major, minor = version
    return f"this PyTorch has no kernels for a GPU of capability {major}.{minor}: install a build that does"


def gpu_count() -> int:
    """`device_count` alone also counts GPUs whose driver is too old for this torch."""
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


@contextmanager
def free_gpu(gpus: list[int], locks: Path) -> Iterator[int]:
    """Wait for a GPU that no other job holds. Jobs end in any order, so their numbers cannot tell."""
    from filelock import FileLock, Timeout

    locks.mkdir(parents=True, exist_ok=True)
    while True:
        for gpu in gpus:
            try:
                lock = FileLock(locks / str(gpu)).acquire(blocking=False)
            except Timeout:
                continue
            with lock:
                try:
                    yield gpu
                finally:
                    release_gpu_memory()  # the worker lives on, and may get another GPU next
            return
        time.sleep(0.2)


def _limit_threads(cores: int) -> None:
    threads = max(1, min(cores, torch.get_num_threads()))
    torch.set_num_threads(threads)
    os.environ["OMP_NUM_THREADS"] = str(threads)  # for FAISS, which loads later with its own OpenMP
