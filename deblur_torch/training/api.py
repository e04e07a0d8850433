"""Training from Python."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from ..evaluation.fingerprints import fingerprint
from .engine import Engine
from .loop import Training
from .run_files import Report, RunFiles
from .trainee import Trainee


def train(
    trainee: Trainee,
    data: Any,
    output: str | Path,
    *,
    held_out: Any = None,
    name: str = "network",
    seed: int = 0,
    device: str | torch.device = "cpu",
    checkpoint_every: int = 500,
    workers: int | str = "auto",
    precision: str = "float32",
    tensorboard: bool = False,
    callback: Callable[[Report], None] | None = None,
) -> list[Report]:
    """Run the loop of ``task=train``, on all the processes that torchrun or srun started.

    A stopped program goes on from its checkpoint when it is run again. A checkpoint of other settings, or of
    another number of items, is refused. The items themselves are not compared.

    Parameters
    ----------
    trainee : NetworkTrainee
        A new one for each call.
    data, held_out : sequence or Dataset
        Sharp photos (C, H, W), or pairs for a `PairTrainee`. Without `held_out`, `data` is validated on.
    output, name : str
        The weights are written to ``output/name.safetensors``, beside the checkpoint and the history.
    seed : int
        Of the cases and of dropout. A module that you built has its first weights already.
    device : str or device
        With "cuda", each process of a node takes its own GPU.
    checkpoint_every : int
        Steps between validations.
    workers : int or "auto"
        `DataLoader` workers for each process. "auto" is none on a CPU, and otherwise up to 8.
    precision : {"float32", "bfloat16", "float16"}
        The last two are mixed precision.
    tensorboard : bool
        Log to ``output/name_tensorboard``.
    callback : callable, optional
        Gets a `Report` after each step, in the first process.

    Returns
    -------
    list of Report
        One for each checkpoint.

    Examples
    --------
    >>> import tempfile
    >>> import torch
    >>> from deblur_torch.training import PairTrainee, train
    >>> pairs = [(sharp / 2, sharp) for sharp in torch.rand(6, 3, 16, 16)]
    >>> trainee = PairTrainee(torch.nn.Conv2d(3, 3, 1), patch=16, steps=4, batch=2, learning_rate=0.01)
    >>> [report.step for report in train(trainee, pairs, tempfile.mkdtemp(), checkpoint_every=3)]
    [3, 4]
    """
    held_out = data if held_out is None else held_out
    if not len(data) or not len(held_out):
        raise ValueError("there is no data to train or validate on")
    settings = {key: re.sub(r" at 0x\w+", "", repr(value)) for key, value in vars(trainee).items()}
    identity = fingerprint(type(trainee).__name__, settings, seed, len(data), len(held_out))
    engine, files = Engine(torch.device(device), precision), RunFiles(Path(output), name)
    files.identify = lambda _: [identity]
    with Training(trainee, files, engine, seed, workers, tensorboard) as training:
        for report in training.run(data, held_out, checkpoint_every):
            if callback is not None and engine.rank == 0:
                callback(report)
    return training.history
