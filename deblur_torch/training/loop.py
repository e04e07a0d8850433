"""Steps, validation and checkpoints, for any `Trainee`."""

import copy
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import torch

from ..config.checks import require_count
from ..randomness import seeded
from ..simulate import Dice
from .engine import Engine
from .loading import batches, seed_for, worker_count
from .run_files import Checkpoint, Report, RunFiles
from .trainee import Trainee
from .transfer import on_device


class Training(ExitStack):
    """A context that claims the run's `files`, and goes on from their checkpoint if there is one.

    Each case and each step has its own seed, so an interrupted run ends with the weights of an unbroken one.
    Only the first process validates and touches the files.
    """

    def __init__(
        self,
        trainee: Trainee,
        files: RunFiles,
        engine: Engine,
        seed: int = 0,
        workers: int | str = 0,
        tensorboard: bool = False,
    ) -> None:
        super().__init__()
        require_count(0, seed=seed)
        if engine.precision != "float32" and not trainee.takes_mixed_precision:
            raise ValueError(f"{files.name} solves least squares as it trains, and needs precision=float32")
        if trainee.splits_batch and trainee.cases < engine.size:
            raise ValueError(
                f"a batch of {trainee.cases} cannot be split among {engine.size} processes: raise model.batch"
            )
        self.trainee, self.files, self.engine, self.tensorboard = trainee, files, engine, tensorboard
        self.workers, trainee.seed = worker_count(workers, engine.device), seed
        self.history: list[Report] = []
        self._events: Any = None  # TensorBoard's writer

    def __enter__(self) -> "Training":
        # Workers get a copy that holds nothing on the device.
        self._drawer = copy.deepcopy(self.trainee) if self.workers else self.trainee
        try:
            stored = self.engine.on_first(self._open)
            with seeded(self.trainee.seed, self.engine.device):
                self.trainee.begin(self.engine)
            if stored is not None:
                self.history, self.files.compared_from = stored.history, stored.compared_from
                self.trainee.resume(stored.state)
                self.engine.on_first(self._write_results)  # in case the last run stopped between its files
        except BaseException:
            self.close()
            raise
        return self

    @property
    def done(self) -> int:
        return self.history[-1].step if self.history else 0

    def run(self, data: Sequence[Any], held_out: Sequence[Any], checkpoint_every: int) -> Iterator[Report]:
        """Yields after each step."""
        require_count(checkpoint_every=checkpoint_every)
        trainee, engine, steps = self.trainee, self.engine, range(self.done, self.trainee.steps)
        total, started = 0.0, time.perf_counter() - (self.history[-1].seconds if self.history else 0)
        loaded = batches(trainee, self._drawer, data, steps, engine, self.workers)
        for step, batch in zip(steps, loaded, strict=True):
            with seeded(seed_for(trainee.seed, f"step {step} {engine.rank}"), engine.device):
                loss = sum(engine.gathered(trainee.learn(batch, step))) / engine.size
            total += loss
            report = Report(step + 1, total / (step + 1 - self.done), time.perf_counter() - started)
            self._log("training", {"loss": loss, **trainee.rates()}, report.step)
            if report.step % checkpoint_every == 0 or report.step == trainee.steps:
                self.history.append(report)
                report.validation.update(engine.on_first(lambda: self._checkpoint(held_out)))
                total = 0.0
            yield report

    def baseline(self, held_out: Sequence[Any]) -> dict[str, float]:
        """The held-out figures of the weights as they stand. Nothing is written."""
        return self.engine.on_first(lambda: self._validate(held_out))

    def _validate(self, held_out: Sequence[Any]) -> dict[str, float]:
        seed = seed_for(self.trainee.seed, "validation")
        with seeded(seed, self.engine.device):
            figures = self.trainee.validate(held_out, Dice(seed))
        return {name: float(value) for name, value in figures.items()}

    def _open(self) -> Checkpoint | None:
        self.enter_context(self.files.folder.claim(self.files.name))
        stored = self.files.open()
        if self.tensorboard:
            try:
                from torch.utils.tensorboard import SummaryWriter
            except ImportError as error:
                raise ImportError(
                    'logging to TensorBoard needs: pip install "deblur-torch[train]"'
                ) from error
            # This hides what a stopped run logged after its last checkpoint.
            done = stored.history[-1].step if stored else 0
            writer = SummaryWriter(str(self.files.events), purge_step=done + 1, flush_secs=10)
            self._events = self.enter_context(writer)
        return stored

    def _checkpoint(self, held_out: Sequence[Any]) -> dict[str, float]:
        report = self.history[-1]
        report.validation.update(self._validate(held_out))
        self.files.write_checkpoint(self.history, on_device(self.trainee.state(), torch.device("cpu")))
        self._write_results()
        self._log("validation", report.validation, report.step)
        if self._events is not None and self.trainee.preview is not None:
            self._events.add_image("validation/pictures", self.trainee.preview, report.step)
        return report.validation

    def _log(self, group: str, figures: dict[str, float], step: int) -> None:
        for name, value in figures.items() if self._events is not None else ():
            self._events.add_scalar(f"{group}/{name}", value, step)

    def costs(self) -> list[float]:
        """Of the checkpoints that were validated on today's cases."""
        reports = (report for report in self.history if report.step >= self.files.compared_from)
        costs = (self.trainee.cost(report.validation) for report in reports)
        return [math.inf if math.isnan(cost) else cost for cost in costs]

    def _write_results(self) -> None:
        costs = self.costs()
        if (costs and costs[-1] <= min(costs)) or not self.files.weights.exists():
            self.files.write_weights(self.trainee.write)
        self.files.write_history(self.history)
