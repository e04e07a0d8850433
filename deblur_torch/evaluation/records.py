"""A benchmark's folder: benchmark.json, a record for each finished case, the kernels and the pictures."""

import filecmp
import glob
import json
import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..io.atomic import atomic_write, check_writable
from ..io.images import write_image
from ..io.kernels import write_kernel
from ..io.ownership import OutputFolder
from .cases import file_stem
from .fingerprints import fingerprint

FORMAT_VERSION = 1
MANIFEST = "benchmark.json"


@dataclass(frozen=True)
class Manifest:
    """What a run is. `config` and `code` are fingerprints; `cases` names the whole set, not the shard.

    `place` is a digest of the data set's absolute paths. Without it, `settings` holds those paths.
    `working_folder` leads up from the results to where the run was started, if they lie below it.
    """

    config: str
    code: str
    settings: dict[str, Any]
    protocols: list[str]
    cases: list[str]
    versions: dict[str, str]
    place: str | None = None
    working_folder: str | None = None


@dataclass(frozen=True)
class Record:
    """One case: `error` if it failed, else `figures` by column of results.csv, and a JPEG in base 64.

    `had_reference` is None for a failure, and in records from before it was stored.
    `blur_field` is a PNG in base 64, of a blur that differs at every pixel.
    """

    name: str
    inputs: str | None = None
    error: str | None = None
    figures: dict[str, float | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    kernel: list[list[float]] | None = None
    true_kernel: list[list[float]] | None = None
    preview: str | None = None
    had_reference: bool | None = None
    blur_field: str | None = None


Stored = TypeVar("Stored", Manifest, Record)
_FORMATS = {Manifest: "deblur_torch.benchmark", Record: "deblur_torch.case"}


class RunFolder:
    """Records are filed under their config and code, so runs that share a folder neither mix nor erase.

    The run's `inputs` are never replaced.
    """

    def __init__(self, folder: Path, manifest: Manifest, inputs: Iterable[Path] = ()) -> None:
        self.folder, self.manifest, self.files = folder, manifest, results_folder(folder, inputs)
        self._cases = folder / "cases" / fingerprint(manifest.config, manifest.code)

    @classmethod
    def open(cls, folder: Path) -> "RunFolder":
        return cls(folder, _read(folder / MANIFEST, Manifest))

    def check(self, pictures: bool) -> None:
        """Raise now if a file that the run will write is taken."""
        names = self.manifest.cases
        with self.files.lock():
            self.files.check([MANIFEST, *map(kernel_name, names), *map(_picture_name, names * pictures)])

    def begin(self) -> None:
        """Make this the folder's current run, so that kernels/ holds its kernels and no other run's."""
        check_writable(self.folder)
        is_below = self.folder.resolve().is_relative_to(Path.cwd())
        way_up = os.path.relpath(Path.cwd(), self.folder.resolve()) if is_below else None
        with self.files.lock():
            with self.files.write(MANIFEST) as staged:
                staged.write_text(_as_json(replace(self.manifest, working_folder=way_up)))
            for file in (self.folder / "cases").glob("*/*.json"):
                if not (self._cases / file.name).exists():
                    self.files.remove(f"kernels/{file.stem}.npy")
                if not (self._cases / f"{file.stem}.png").exists():
                    self.files.remove(f"pictures/{file.stem}.png")
            for record in self.records().values():
                self._export(record)

    def save(self, record: Record, picture: Tensor | None = None) -> None:
        file = self._file(record.name)
        with self.files.lock():
            # First, while the earlier record can still vouch for them.
            self.files.remove(kernel_name(record.name))
            self.files.remove(_picture_name(record.name))
            file.with_suffix(".png").unlink(missing_ok=True)
            if picture is not None:
                write_image(file.with_suffix(".png"), picture)
            with atomic_write(file) as staged:
                staged.write_text(_as_json(record))
            self._export(record)

    def record(self, name: str) -> Record | None:
        """None if the case is not finished, or its record is damaged."""
        return _read_if_sound(self._file(name), Record)

    def records(self) -> dict[str, Record]:
        return {name: record for name in self.manifest.cases if (record := self.record(name))}

    def picture(self, name: str) -> Path | None:
        return file if (file := self._file(name).with_suffix(".png")).is_file() else None

    def locate(self, path: str) -> str:
        """A stored path starts at the run's working folder. If that is unknown, the present one serves."""
        home = (self.folder / (self.manifest.working_folder or "")).resolve()
        is_there = self.manifest.working_folder and (home / re.split(r"[^/]*[*?[]", path)[0]).exists()
        return str(home / path) if is_there else path

    def _export(self, record: Record) -> None:
        export_kernel(record, self.files)
        stored, name = self._file(record.name).with_suffix(".png"), _picture_name(record.name)
        if stored.exists() and not _same_bytes(stored, self.folder / name):
            with self.files.write(name) as staged:
                shutil.copyfile(stored, staged)

    def _file(self, name: str) -> Path:
        return self._cases / f"{file_stem(name)}.json"


def results_folder(path: Path, inputs: Iterable[Path] = ()) -> OutputFolder:
    return OutputFolder(path, inputs, partial(_is_recorded, path))


def kernel_name(case: str, subfolder: str = "kernels") -> str:
    return Path(subfolder, f"{file_stem(case)}.npy").as_posix()


def export_kernel(record: Record, folder: OutputFolder, subfolder: str = "kernels") -> None:
    """Make the case's file agree with its record, leaving alone one that does."""
    name = kernel_name(record.name, subfolder)
    if record.kernel is None:
        folder.remove(name)
    elif not holds_kernel(folder.path / name, record):
        with folder.write(name) as staged:
            write_kernel(staged, torch.tensor(record.kernel, dtype=torch.float32))


def holds_kernel(file: Path, record: Record) -> bool:
    with suppress(OSError, ValueError, EOFError, AttributeError):
        stored = np.load(file, mmap_mode="r")
        return stored.shape == np.shape(record.kernel or []) and stored.tolist() == record.kernel
    return False


def _picture_name(case: str) -> str:
    return f"pictures/{file_stem(case)}.png"


def _is_recorded(folder: Path, name: str) -> bool:
    """For a folder with no ledger, from a release or a partial copy: whether cases/ accounts for a file."""
    file = folder / name
    if name == MANIFEST:
        return _read_if_sound(file, Manifest) is not None
    stored = (folder / "cases").glob(f"*/{glob.escape(file.stem)}.json")
    if name.startswith("pictures/"):
        return any(_same_bytes(record.with_suffix(".png"), file) for record in stored)
    records = (_read_if_sound(record, Record) for record in stored)
    return name.startswith("kernels/") and any(record and holds_kernel(file, record) for record in records)


def _same_bytes(first: Path, second: Path) -> bool:
    return first.is_file() and second.is_file() and filecmp.cmp(first, second, shallow=False)


def _as_json(stored: Manifest | Record) -> str:
    stamp = {"format": _FORMATS[type(stored)], "format_version": FORMAT_VERSION}
    return json.dumps(stamp | asdict(stored), indent=2 if isinstance(stored, Manifest) else None)


def _read_if_sound(file: Path, kind: type[Stored]) -> Stored | None:
    try:
        return _read(file, kind)
    except (OSError, ValueError):
        return None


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
