"""What a training run writes: its checkpoint, its weights and its history."""

import io
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import torch

from ..interruptions import as_damage
from ..io.ownership import OutputFolder, holds_data
from ..io.tables import write_rows
from ..io.weights import is_stamped

# Version 1 identifies the photos by their resized pixels, which vary with the CPU. Versions 1 and 2 list no
# skipped files, and were validated on other cases.
CHECKPOINT_VERSION = 3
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


class Checkpoint(NamedTuple):
    version: int
    identity: str
    history: list[Report]
    state: dict[str, Any]
    skipped: list[str]
    compared_from: int  # the first step whose held-out figures are of today's cases


class RunFiles:
    """The files of the model `name` in `output`. Set `identify` and `skipped` before `open`."""

    identify: Identify
    skipped: Sequence[str] = ()  # the names of the photos or pairs that could not be read
    compared_from = 0

    def __init__(self, output: Path, name: str) -> None:
        if not isinstance(name, str) or not name or name[0] == "." or {"/", "\\", "\0"} & set(name):
            raise ValueError(f"the model's name must be a plain file name, got {name!r}")
        self.name, self._is_resumed = name, False
        self.folder = OutputFolder(output, is_recorded=self._is_recorded)
        self.checkpoint, self.weights, self.history, self.events = (
            output / f"{name}{ending}"
            for ending in (".checkpoint", ".safetensors", "_history.csv", "_tensorboard")
        )

    def open(self) -> Checkpoint | None:
        """This run's checkpoint, if there is one. Raises unless all files are free."""
        (self._identity,), stored = self.identify(CHECKPOINT_VERSION), self.read()
        if stored is None and holds_data(self.weights):
            raise FileExistsError(f"{self.weights} exists and has no checkpoint: choose another output")
        if stored and stored.identity not in ([self._identity] if stored.version > 1 else self.identify(1)):
            raise ValueError(
                f"{self.checkpoint} is of other settings or photos, and the steps count as a setting:"
                " choose another output, where model.start= can go on from the weights"
            )
        self._is_resumed = stored is not None
        self.folder.check(file.name for file in (self.checkpoint, self.weights, self.history))
        return stored

    def write_checkpoint(self, history: list[Report], state: dict[str, Any]) -> None:
        content = {
            "format_version": CHECKPOINT_VERSION,
            "identity": self._identity,
            "history": [vars(report) for report in history],
            "trainee": state,
            "skipped": list(self.skipped),
            "compared_from": self.compared_from,
        }
        buffer = io.BytesIO()  # torch's own writer hides the cause of a failure, such as a full disk
        torch.save(content, buffer)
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

    def read(self) -> Checkpoint | None:
        if not self.checkpoint.exists():
            return None
        try:
            with as_damage(str(self.checkpoint)):
                content = torch.load(self.checkpoint, "cpu", weights_only=True)
                if (version := int(content["format_version"])) <= CHECKPOINT_VERSION:
                    history = [Report(**report) for report in content["history"]]
                    newer = content.get("skipped", []), content.get("compared_from", history[-1].step + 1)
                    return Checkpoint(version, content["identity"], history, content["trainee"], *newer)
        except ValueError as error:
            if isinstance(error.__cause__, PermissionError):
                raise error.__cause__ from None
            raise ValueError(
                f"{self.checkpoint} is damaged, cut short or not a checkpoint: choose another output,"
                " where model.start= can go on from the weights"
            ) from error
        raise ValueError(f"{self.checkpoint} has format version {version}: update deblur_torch to read it")

    def _is_recorded(self, name: str) -> bool:
        """For a folder with no ledger, from a release or a copy: this run's checkpoint vouches for it."""
        if not self._is_resumed:
            return False
        if name == self.history.name:
            with self.history.open("rb") as file:
                return ",".join(_COLUMNS).encode() in file.read(32)
        return name == self.checkpoint.name or is_stamped(self.weights)
