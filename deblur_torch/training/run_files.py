"""What a training run writes: its checkpoint, its weights and its history."""

import io
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from ..interruptions import as_damage
from ..io.ownership import OutputFolder, holds_data
from ..io.tables import write_rows
from ..io.weights import is_stamped

CHECKPOINT_VERSION = 2  # version 1 identified the photos by their resized pixels, which vary with the CPU
_COLUMNS = ("step", "seconds", "loss")

Identify = Callable[[int], Collection[str]]
"""From a checkpoint's version to the digests that it may hold, if it is of this run's settings and data."""


@dataclass(frozen=True)
class Report:
    """Where training stands.

    Attributes
    ----------
    step : int
        The steps that are done.
    loss : float
        The mean since the last checkpoint.
    seconds : float
        Of training, over all runs.
    validation : dict
        The held-out figures. It is empty except at a checkpoint.

    Examples
    --------
    >>> from deblur_torch.training import Report
    >>> Report(step=10, loss=0.02, seconds=1.5).validation
    {}
    """

    step: int
    loss: float
    seconds: float
    validation: dict[str, float] = field(default_factory=dict)


class RunFiles:
    """The files of the model `name` in `output`."""

    def __init__(self, output: Path, name: str, identify: Identify) -> None:
        if not isinstance(name, str) or not name or name[0] == "." or {"/", "\\", "\0"} & set(name):
            raise ValueError(f"the model's name must be a plain file name, got {name!r}")
        self.name, self._identify, self._is_resumed = name, identify, False
        self.folder = OutputFolder(output, is_recorded=self._is_recorded)
        self.checkpoint, self.weights, self.history, self.events = (
            output / f"{name}{ending}"
            for ending in (".checkpoint", ".safetensors", "_history.csv", "_tensorboard")
        )

    def open(self) -> tuple[list[Report], dict[str, Any]] | None:
        """The history and the trainee's state, if there is a checkpoint. Raises unless all files are free."""
        (self._identity,) = self._identify(CHECKPOINT_VERSION)
        stored = self._read() if self.checkpoint.exists() else None
        if stored is None and holds_data(self.weights):
            raise FileExistsError(f"{self.weights} exists and has no checkpoint: choose another output")
        self._is_resumed = stored is not None
        self.folder.check(file.name for file in (self.checkpoint, self.weights, self.history))
        return stored

    def write_checkpoint(self, history: list[Report], state: dict[str, Any]) -> None:
        content = {"format_version": CHECKPOINT_VERSION, "identity": self._identity}
        buffer = io.BytesIO()  # torch's own writer hides the cause of a failure, such as a full disk
        torch.save(content | {"history": [vars(report) for report in history], "trainee": state}, buffer)
        with self.folder.write(self.checkpoint.name) as partial:
            partial.write_bytes(buffer.getbuffer())

    def write_weights(self, write: Callable[[Path], None]) -> None:
        with self.folder.write(self.weights.name) as partial:
            write(partial)

    def write_history(self, history: list[Report]) -> None:
        columns = list(dict.fromkeys(key for report in history for key in report.validation))
        rows = [
            [row.step, round(row.seconds), row.loss, *map(row.validation.get, columns)] for row in history
        ]
        with self.folder.write(self.history.name) as partial:
            write_rows(partial, [[*_COLUMNS, *columns], *rows])

    def _read(self) -> tuple[list[Report], dict[str, Any]]:
        try:
            with as_damage(str(self.checkpoint)):
                content = torch.load(self.checkpoint, "cpu", weights_only=True)
                if (version := int(content["format_version"])) <= CHECKPOINT_VERSION:
                    identity, state = content["identity"], content["trainee"]
                    history = [Report(**report) for report in content["history"]]
        except ValueError as error:
            if isinstance(error.__cause__, PermissionError):
                raise error.__cause__ from None
            raise ValueError(
                f"{self.checkpoint} is damaged, cut short or not a checkpoint: choose another output,"
                " where model.start= can go on from the weights"
            ) from error
        if version > CHECKPOINT_VERSION:
            raise ValueError(
                f"{self.checkpoint} has format version {version}: update deblur_torch to read it"
            )
        if identity not in ([self._identity] if version == CHECKPOINT_VERSION else self._identify(version)):
            raise ValueError(
                f"{self.checkpoint} is of other settings or photos, and the steps count as a setting:"
                " choose another output, where model.start= can go on from the weights"
            )
        return history, state

    def _is_recorded(self, name: str) -> bool:
        """For a folder with no ledger, from a release or a copy: this run's checkpoint vouches for it."""
        if not self._is_resumed:
            return False
        if name == self.history.name:
            with self.history.open("rb") as file:
                return ",".join(_COLUMNS).encode() in file.read(32)
        return name == self.checkpoint.name or is_stamped(self.weights)
