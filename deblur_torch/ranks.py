"""This process's place among those that torchrun or Slurm started together."""

import os
from typing import NamedTuple


class Ranks(NamedTuple):
    rank: int = 0
    size: int = 1
    local_rank: int = 0  # on this node


def launched_ranks() -> Ranks:
    """torchrun's word comes first, since srun may have started it. A batch script alone is one process."""
    for names in (
        ("RANK", "WORLD_SIZE", "LOCAL_RANK"),
        ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID"),
    ):
        if names[0] in os.environ and names[1] in os.environ:
            return Ranks(*(int(os.environ.get(name, 0)) for name in names))
    return Ranks()
