"""The one array in a NumPy or MATLAB file. Sizes are checked first, and nothing in a file is run."""

import math
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..interruptions import as_damage
from .limits import MAX_ARCHIVE_BYTES, MAX_KERNEL_VALUES

_USUAL_NAMES = ("psf", "kernel", "k", "h", "f", "ker")
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def map_npy(path: Path) -> np.ndarray:
    # Mapping checks the header against the file's size, and refuses pickled objects.
    with as_damage(f"the kernel {path} is not a whole array of numbers"):
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
    check_size(path, stored.size)
    return _real(stored, path)


def read_npz(path: Path, notes: list[str]) -> np.ndarray:
    damaged = f"the kernel {path} is not a whole NumPy archive"
    check_file_size(path)
    with as_damage(damaged), zipfile.ZipFile(path) as archive:
        headers = {name: _header(archive, name) for name in archive.namelist() if name.endswith(".npy")}
    shapes = {name[:-4]: shape for name, (shape, _, dtype) in headers.items() if dtype.kind in "biuf"}
    name = _choose(shapes, path, notes)
    with as_damage(damaged), np.load(path, allow_pickle=False) as arrays:
        return arrays[name]


def read_mat(path: Path, notes: list[str]) -> np.ndarray:
    """With a third side first, where MATLAB has it last."""
    from scipy import io

    damaged = f"the kernel {path} is not a whole MATLAB file"
    check_file_size(path)
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise ValueError(f"the kernel {path} is in MATLAB's HDF5 format: save it with the option -v7")
        with as_damage(damaged):
            arrays = io.whosmat(file)
        shapes = {name: shape for name, shape, kind in arrays if kind.startswith(_MATLAB_NUMBERS)}
        name = _choose(shapes, path, notes)
        with as_damage(damaged):
            values = io.loadmat(file, variable_names=[name])[name]
    return _real(np.moveaxis(values, 2, 0) if values.ndim == 3 else values, path)


def check_file_size(path: Path) -> None:
    if path.stat().st_size > MAX_ARCHIVE_BYTES:
        raise ValueError(f"the kernel {path} is too large: its file may have {MAX_ARCHIVE_BYTES >> 20} MiB")


def _header(archive: zipfile.ZipFile, name: str) -> tuple[tuple[int, ...], bool, np.dtype]:
    npy = np.lib.format
    with archive.open(name) as member:
        read = npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
        return read(member)


def _choose(shapes: Mapping[str, tuple[int, ...]], path: Path, notes: list[str]) -> str:
    """The only matrix, or the only one with a kernel's usual name."""
    matrices = [name for name, shape in shapes.items() if sum(side > 1 for side in shape) > 1]
    matrices = matrices or [name for name, shape in shapes.items() if math.prod(shape) > 1]
    named = [name for name in matrices if name.lower() in _USUAL_NAMES] if len(matrices) > 1 else matrices
    if len(named) != 1:
        found = f"the arrays {', '.join(matrices[:8])}" if matrices else "no array of real numbers"
        raise ValueError(f"the kernel {path} holds {found}: expected one, or one that is named psf")
    if len(matrices) > 1:
        notes.append(f"of the {len(matrices)} arrays in the kernel's file, {named[0]} was used")
    check_size(path, math.prod(shapes[named[0]]))
    return named[0]


def check_size(path: Path, count: int) -> None:
    if count > MAX_KERNEL_VALUES:
        raise ValueError(
            f"the kernel {path} is too large: it has {count:,} values, of {MAX_KERNEL_VALUES:,} at most"
        )


def _real(values: np.ndarray, path: Path) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise ValueError(f"the kernel {path} holds {values.dtype}: expected real numbers")
    return values
