"""Kernels or pictures that another run or program made, to be scored in place of a method's."""

import os
from collections.abc import Sequence
from pathlib import Path

from omegaconf import DictConfig
from torch import Tensor

from ..evaluation.cases import Case, Sample, file_stem, read_pixels
from ..evaluation.pairing import NamedFiles, case_name
from ..io.folders import list_files
from ..io.formats import looks_like_image
from ..io.kernels import read_kernel
from ..ops.kernels import extent

_KERNEL_SUFFIXES = (".npy", ".txt", ".csv", ".npz", ".mat", ".fits", ".tif", ".tiff", ".png")


class ReadyMade:
    """The folder that `task.kernels` or `task.pictures` names; `kind` is "kernel" or "picture"."""

    def __init__(self, kind: str, folder: Path) -> None:
        self.kind, self.folder, self.finds_kernel = kind, folder, kind == "kernel"
        self._pictures = NamedFiles(_named_pictures(folder) if kind == "picture" and folder.is_dir() else [])

    def check(self, cases: Sequence[Case], output: Path) -> None:
        """Raise now what would otherwise fail every case."""
        if self.folder.resolve() == (output / f"{self.kind}s").resolve():
            raise ValueError(f"output={output} would overwrite task.{self.kind}s: choose another folder")
        if not any(self.find(case.name) for case in cases):
            example = file_stem(cases[0].name) + (".npy" if self.kind == "kernel" else ".png")
            raise FileNotFoundError(
                f"no {self.kind} in {self.folder} is named after a case, such as {example}"
            )
        if self.kind == "kernel":
            self._refuse_pictures(next(case for case in cases if self.find(case.name)))

    def _refuse_pictures(self, case: Case) -> None:
        if not looks_like_image(file := self.file(case)):
            return
        try:
            is_full_size = read_pixels(file).shape[1:] == case.load().blurred.shape[1:]
            taps = read_kernel(file) if is_full_size else None
            is_picture = taps is not None and 2 * extent(taps[None]).item() > min(taps.shape)
        except (ValueError, OSError) as error:
            is_picture = "looks like a photo" in str(error)  # any other fault is this case's alone
        if is_picture:
            raise ValueError(f"{file} is a picture, not a kernel: give a folder of results as task.pictures")

    def read(self, case: Case, sample: Sample) -> Tensor:
        file = self.file(case)
        return read_kernel(file) if self.kind == "kernel" else read_pixels(file, sample.source)

    def file(self, case: Case) -> Path:
        if file := self.find(case.name):
            return file
        raise FileNotFoundError(f"{self.folder} holds no {self.kind} named {file_stem(case.name)}")

    def find(self, name: str) -> Path | None:
        stem = file_stem(name)
        if self.kind == "picture":
            return self._pictures.find(f"{stem}_deblurred", stem)
        names = (f"{stem}{word}{suffix}" for word in ("_kernel", "") for suffix in _KERNEL_SUFFIXES)
        files = map(self.folder.joinpath, names)
        return next(filter(os.path.isfile, files), None)  # Path.is_file raises on a name that is too long


def ready_made(task: DictConfig, cases: Sequence[Case], output: Path) -> ReadyMade | None:
    """The folder that the task names, checked, or None if it is to run a method."""
    if task.kernels is not None and task.pictures is not None:
        raise ValueError("task.pictures are finished, so task.kernels would have no effect: give only one")
    if task.kernels is None and task.pictures is None:
        return None
    kind = "kernel" if task.pictures is None else "picture"
    found = ReadyMade(kind, Path(str(task[f"{kind}s"])))
    found.check(cases, output)
    return found


def _named_pictures(folder: Path) -> list[tuple[str, Path]]:
    """Subfolders count if the folder has no pictures itself, as where results keep GoPro's tree."""
    for recursive in (False, True):
        files = list_files(folder, recursive=recursive)
        if pictures := [file for file in files if file.is_file() and looks_like_image(file)]:
            break
    return [(case_name(file, folder), file) for file in pictures]
