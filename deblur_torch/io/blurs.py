"""Blur files: any model whole in a NumPy archive, or a grid or a kernel alone."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..blur import Blur, Grid, Uniform
from ..interruptions import as_damage
from .atomic import atomic_write
from .formats import read_header
from .kernels import read_grid, read_psfs
from .limits import MAX_ARCHIVE_BYTES

FORMAT = "deblur_torch.blur"
FORMAT_VERSION = 2
_RUN_FIELDS = ("run.photo", "run.kept", "run.confidence")  # since version 2; no model's field has a dot


@dataclass(frozen=True)
class StoredBlur:
    """A blur, with what its run decided for the `photo` of that SHA-256, if the file says.

    `kept` is (1, 1, h, w) over the frame: 1 where the input was kept.
    The `confidence` enters the solver's noise level.
    """

    blur: Blur
    photo: str | None = None
    kept: Tensor | None = None
    confidence: float | None = None


def write_blur(path: Path, blur: Blur | StoredBlur) -> None:
    """One array for each field of the model, beside `format`, `format_version` and the `model`'s name."""
    stored = blur if isinstance(blur, StoredBlur) else StoredBlur(blur)
    run = dict(zip(_RUN_FIELDS, (stored.photo, stored.kept, stored.confidence), strict=True))
    arrays: dict[str, Any] = {
        name: value.detach().float().cpu().numpy() if isinstance(value, Tensor) else np.asarray(value)
        for name, value in (stored.blur.stored() | run).items()
        if value is not None
    }
    if not all(np.isfinite(array).all() for array in arrays.values() if array.dtype.kind == "f"):
        raise ValueError("the blur has values that are NaN or infinite, so it is not written")
    with atomic_write(path) as partial:
        name = type(stored.blur).__name__
        np.savez(partial, format=FORMAT, format_version=FORMAT_VERSION, model=name, **arrays)


def read_blur(path: str | Path, notes: list[str] | None = None) -> Blur:
    """From `write_blur`'s archive, a .npy of (rows, columns, h, w), or whatever `read_psfs` takes.

    What had to be assumed is added to `notes`.
    """
    return read_stored_blur(Path(path), [] if notes is None else notes).blur


def read_stored_blur(path: Path, notes: list[str]) -> StoredBlur:
    if _is_our_archive(path):
        return _read_archive(path)
    grid = read_grid(path)
    return StoredBlur(Uniform(read_psfs(path, notes)) if grid is None else Grid(grid[None]))


def _is_our_archive(path: Path) -> bool:
    if not read_header(path).startswith(b"PK\3\4"):
        return False
    with as_damage(f"the kernel {path} is not a whole NumPy archive"), zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    is_ours = {"format.npy", "format_version.npy", "model.npy"} <= sizes.keys()
    if is_ours and sum(sizes.values()) > MAX_ARCHIVE_BYTES:
        raise ValueError(f"the blur {path} is too large: its arrays may have {MAX_ARCHIVE_BYTES >> 20} MiB")
    return is_ours


def _read_archive(path: Path) -> StoredBlur:
    with as_damage(f"the blur {path} is damaged"):
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        stamp, version, name = (
            str(arrays.pop("format")),
            int(arrays.pop("format_version")),
            str(arrays.pop("model")),
        )
    if stamp != FORMAT or version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {stamp} {version}, and this release reads {FORMAT} {FORMAT_VERSION}"
        )
    # Only classes that are imported already: a file must not choose code to load.
    models = {model.__name__: model for model in _models(Blur)}
    if name not in models:
        raise ValueError(
            f"{path} holds a blur of the model {name}, which is not loaded: choose it with blur="
        )
    with as_damage(f"the blur {path} is damaged"):
        fields = {key: _field(value) for key, value in arrays.items()}
        photo, kept, confidence = (fields.pop(key, None) for key in _RUN_FIELDS)
        blur = models[name](**fields)
        if not ((blur.kernel.sum((1, 2)) - 1).abs() < 0.01).all():
            raise ValueError("its kernel does not sum to 1")
        if kept is not None and (kept.ndim != 4 or kept.shape[:2] != (1, 1)):
            raise ValueError(f"its kept parts have shape {tuple(kept.shape)}")
        return StoredBlur(blur, photo, kept, None if confidence is None else float(confidence))


def _field(value: np.ndarray) -> Any:
    if value.dtype.kind == "f" and not np.isfinite(value).all():
        raise ValueError("it has values that are not finite")
    if value.ndim == 0:
        return value.item()
    return torch.from_numpy(value).float() if value.dtype.kind == "f" else tuple(value.tolist())


def _models(base: type[Blur]) -> Iterator[type[Blur]]:
    for model in base.__subclasses__():
        yield model
        yield from _models(model)
