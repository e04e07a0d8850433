"""A benchmark's folder: benchmark.json, a record for each finished case, the kernels and the pictures."""

import json
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..io.atomic import atomic_write, check_writable
from ..io.images import write_image
from ..io.kernels import write_kernel
from .cases import file_stem
from .fingerprints import fingerprint

FORMAT_VERSION = 1
MANIFEST = "benchmark.json"


@dataclass(frozen=True)
class Manifest:
    """What a run is. `config` and `code` are fingerprints; `cases` names the whole set, not the shard."""

    config: str
    code: str
    settings: dict[str, Any]
    protocols: list[str]
    cases: list[str]
    versions: dict[str, str]


@dataclass(frozen=True)
class Record:
    """One case: `error` if it failed, else `figures` by column of results.csv, and a JPEG in base 64."""

    name: str
    inputs: str | None = None
    error: str | None = None
    figures: dict[str, float | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    kernel: list[list[float]] | None = None
    true_kernel: list[list[float]] | None = None
    preview: str | None = None


Stored = TypeVar("Stored", Manifest, Record)
_FORMATS = {Manifest: "deblur_torch.benchmark", Record: "deblur_torch.case"}


class RunFolder:
    """Records are filed under their config and code, so runs that share a folder neither mix nor erase."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder, self.manifest = folder, manifest
        self._cases = folder / "cases" / fingerprint(manifest.config, manifest.code)

    @classmethod
    def open(cls, folder: Path) -> "RunFolder":
        return cls(folder, _read(folder / MANIFEST, Manifest))

    def begin(self) -> None:
        """Make this the folder's current run, so that kernels/ holds its kernels and no other run's."""
        for records in (self.folder / "cases").glob("*"):
            if records != self._cases:
                for file in records.glob("*.json"):
                    if not (self._cases / file.name).exists():
                        (self.folder / "kernels" / f"{file.stem}.npy").unlink(missing_ok=True)
                    if file.with_suffix(".png").exists() and not (self._cases / f"{file.stem}.png").exists():
                        (self.folder / "pictures" / f"{file.stem}.png").unlink(missing_ok=True)
        _write(self.folder / MANIFEST, self.manifest)
        for record in self.records().values():
            export_kernel(record, self.folder / "kernels")
            self._export_picture(record.name)

    def save(self, record: Record, picture: Tensor | None = None) -> None:
        if picture is not None:
            write_image(self._file(record.name).with_suffix(".png"), picture)
            self._export_picture(record.name)
        # The record comes last: it is what marks the case as finished.
        export_kernel(record, self.folder / "kernels")
        _write(self._file(record.name), record)

    def record(self, name: str) -> Record | None:
        """None if the case is not finished, or its record is damaged."""
        try:
            return _read(self._file(name), Record)
        except (OSError, ValueError):
            return None

    def records(self) -> dict[str, Record]:
        return {name: record for name in self.manifest.cases if (record := self.record(name))}

    def _export_picture(self, name: str) -> None:
        kept = self._file(name).with_suffix(".png")
        if kept.exists():
            with atomic_write(self.folder / "pictures" / kept.name) as partial:
                shutil.copyfile(kept, partial)

    def _file(self, name: str) -> Path:
        return self._cases / f"{file_stem(name)}.json"


def claim_folder(output: Path, names: Iterable[str]) -> None:
    """Make `output`. Files in it that we did not write, such as a data set's own, are not overwritten."""
    if not (output / MANIFEST).exists() and not (output / "report.html").exists():
        places = ("kernels/{}.npy", "pictures/{}.png")
        for file in (output / place.format(file_stem(name)) for name in names for place in places):
            if os.path.lexists(file):
                raise FileExistsError(f"{file} would be overwritten: choose another output")
    check_writable(output)


def export_kernel(record: Record, folder: Path) -> None:
    """Make the case's file in `folder` agree with its record, leaving alone one that does."""
    file = folder / f"{file_stem(record.name)}.npy"
    if record.kernel is None:
        file.unlink(missing_ok=True)
        return
    with suppress(OSError, ValueError, EOFError):
        if np.load(file).tolist() == record.kernel:
            return
    write_kernel(file, torch.tensor(record.kernel, dtype=torch.float32))


def _write(file: Path, stored: Manifest | Record) -> None:
    with atomic_write(file) as partial:
        indent = 2 if isinstance(stored, Manifest) else None
        stamp = {"format": _FORMATS[type(stored)], "format_version": FORMAT_VERSION}
        partial.write_text(json.dumps(stamp | asdict(stored), indent=indent))


def _read(file: Path, kind: type[Stored]) -> Stored:
    try:
        content = json.loads(file.read_bytes())
        if content["format"] != _FORMATS[kind]:
            raise KeyError("format")
        if (version := content["format_version"]) <= FORMAT_VERSION:
            return kind(**{key.name: content[key.name] for key in fields(kind) if key.name in content})
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{file} is damaged, or is not a benchmark's record") from error
    raise ValueError(f"{file} has format version {version}: update deblur_torch to read it")
