"""Steps, validation and checkpoints, for any `Trainee`."""

import pickle
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import torch

from ..io.atomic import atomic_write
from ..simulate import Dice
from .trainee import Photos, Trainee

CHECKPOINT_VERSION = 1


@dataclass(frozen=True)
class Report:
    """Where training stands. `validation` is empty except at a checkpoint."""

    step: int
    loss: float  # the mean since the last checkpoint
    seconds: float  # of training, over all runs
    validation: dict[str, float] = field(default_factory=dict)


class Training:
    """Trains into the file `weights`, going on from the checkpoint beside it if that has the same `identity`.

    Each step draws from its own seed, so an interrupted run ends with the weights of an unbroken one.
    """

    def __init__(
        self, trainee: Trainee, weights: Path, identity: str, seed: int, device: torch.device
    ) -> None:
        self.trainee, self.weights, self.identity, self.seed = trainee, weights, identity, seed
        self.checkpoint = weights.with_suffix(".checkpoint")
        self.history: list[Report] = []
        trainee.begin(device, seed)
        if self.checkpoint.exists():
            self._resume(device)
        elif weights.exists():
            raise FileExistsError(f"{weights} exists and has no checkpoint: choose another output")

    @property
    def done(self) -> int:
        return self.history[-1].step if self.history else 0

    def run(self, photos: Photos, held_out: Photos, checkpoint_every: int) -> Iterator[Report]:
        """Yields after each step."""
        self._write_if_best()  # in case the last run stopped between its two files
        losses, started = [], time.perf_counter() - (self.history[-1].seconds if self.history else 0)
        for step in range(self.done + 1, self.trainee.steps + 1):
            losses.append(self.trainee.learn(photos, self._dice(step), step - 1))
            report = Report(step, sum(losses) / len(losses), time.perf_counter() - started)
            if step % checkpoint_every == 0 or step == self.trainee.steps:
                report.validation.update(self.trainee.validate(held_out, self._dice("validation")))
                self.history.append(report)
                self._save()
                losses = []
            yield report

    def _dice(self, purpose: int | str) -> Dice:
        return Dice(zlib.crc32(f"{self.seed} {purpose}".encode()))

    def _save(self) -> None:
        content = {
            "format_version": CHECKPOINT_VERSION,
            "identity": self.identity,
            "history": [vars(report) for report in self.history],
            "trainee": self.trainee.state(),
        }
        with atomic_write(self.checkpoint) as partial:
            torch.save(content, partial)
        self._write_if_best()

    def _write_if_best(self) -> None:
        costs = [self.trainee.cost(report.validation) for report in self.history]
        if costs and (costs[-1] <= min(costs) or not self.weights.exists()):
            self.trainee.write(self.weights)

    def _resume(self, device: torch.device) -> None:
        try:
            content = torch.load(self.checkpoint, device, weights_only=True)
            version, identity = content["format_version"], content["identity"]
        except (pickle.UnpicklingError, RuntimeError, EOFError, LookupError, TypeError) as error:
            raise ValueError(f"{self.checkpoint} is damaged, or is not a checkpoint") from error
        if version > CHECKPOINT_VERSION:
            raise ValueError(
                f"{self.checkpoint} has format version {version}: update deblur_torch to read it"
            )
        if identity != self.identity:
            raise ValueError(f"{self.checkpoint} is of other settings or photos: choose another output")
        self.trainee.resume(content["trainee"])
        self.history = [Report(**report) for report in content["history"]]
