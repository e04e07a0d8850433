"""The device, the precision and the other processes of a training run, through torch's DDP and AMP."""

import atexit
import gc
import os
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any, TypeVar

import torch
from torch import Tensor, nn
from torch import distributed as dist

from ..config.checks import require_choice
from ..ranks import launched_ranks

Answer = TypeVar("Answer")

PRECISIONS = ("float32", "bfloat16", "float16")
_EXIT_GRACE = 0.3  # seconds
_TIMEOUT = timedelta(hours=2)  # the others wait while the first process validates


class Engine:
    """Joins the processes that torchrun or srun started, or a process group that exists already."""

    def __init__(self, device: torch.device, precision: str = "float32") -> None:
        require_choice(PRECISIONS, precision=precision)
        ranks = launched_ranks()
        if device.type == "cuda":
            index = ranks.local_rank % torch.cuda.device_count() if device.index is None else device.index
            torch.cuda.set_device(device := torch.device("cuda", index))
        self.device, self.precision = device, precision
        is_joined = dist.is_available() and dist.is_initialized()
        if ranks.size > 1 and not is_joined:
            _join(ranks.rank, ranks.size, device)
        self.rank, self.size = (dist.get_rank(), dist.get_world_size()) if is_joined else ranks[:2]

    def autocast(self) -> torch.autocast:
        is_mixed = self.precision != "float32"
        return torch.autocast(
            self.device.type, getattr(torch, self.precision) if is_mixed else None, is_mixed
        )

    def scaler(self) -> torch.amp.GradScaler:
        return torch.amp.GradScaler(self.device.type, enabled=self.precision == "float16")

    def synchronised(self, network: nn.Module) -> Callable[[Iterator[Tensor]], Tensor | None]:
        """A function that computes the next loss, whose gradients are averaged over the processes."""
        # This setting also fixes the order of the sums, which an exact resume needs.
        return nn.parallel.DistributedDataParallel(
            _NextLoss(network, self.device), find_unused_parameters=True
        )

    def on_first(self, work: Callable[[], Answer]) -> Answer:
        """Run `work` in the first process. All get its answer, or its complaint."""
        if self.size == 1:
            return work()
        outcome: list[Any] = [None, None]
        if self.rank == 0:
            try:
                outcome[0] = work()
            except (ValueError, OSError, ImportError) as error:
                outcome[1] = error
        dist.broadcast_object_list(outcome)
        if outcome[1] is not None:
            raise outcome[1]
        return outcome[0]

    def gathered(self, value: Answer) -> list[Answer]:
        """Every process's `value`, by rank."""
        values = [value] * self.size
        if self.size > 1:
            dist.all_gather_object(values, value)
        return values


class _NextLoss(nn.Module):
    """DDP prepares for a backward pass in `forward`, and a loss may call any part of the network."""

    def __init__(self, network: nn.Module, device: torch.device) -> None:
        super().__init__()
        self.network = network
        self.unused = nn.Parameter(torch.zeros(1, device=device))  # DDP warns if it finds none

    def forward(self, losses: Iterator[Tensor]) -> Tensor | None:
        return next(losses, None)


def _join(rank: int, size: int, device: torch.device) -> None:
    if device.type not in ("cpu", "cuda"):
        raise ValueError(f"several processes need device=cuda or cpu, got {device}")
    address = "env://"
    if not {"MASTER_ADDR", "MASTER_PORT"} <= os.environ.keys():
        if "SLURM_JOB_ID" not in os.environ:
            raise ValueError(f"WORLD_SIZE is {size}, and MASTER_ADDR or MASTER_PORT is not set: use torchrun")
        from submitit.helpers import TorchDistributedEnvironment

        slurm = TorchDistributedEnvironment()
        address = f"tcp://{os.environ.get('MASTER_ADDR', slurm.master_addr)}:{slurm.master_port}"
    backend = "cpu:gloo,cuda:nccl" if device.type == "cuda" and dist.is_nccl_available() else "gloo"
    dist.init_process_group(backend, address, _TIMEOUT, size, rank)
    atexit.register(_leave)  # not sooner, since a second run in this process could not join again


def _leave() -> None:
    if dist.is_initialized():
        gc.collect()  # DDP's cycles hold the group, whose threads end only with it
        dist.destroy_process_group()
        # A thread of gloo's that still wants the GIL when Python shuts down aborts the process.
        time.sleep(_EXIT_GRACE)
