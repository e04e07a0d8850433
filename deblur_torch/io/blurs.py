"""Blur files: any model whole in a NumPy archive, or a grid or a kernel alone."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..blur import Blur, Enlarged, Grid, Uniform
from ..blur.sampling import matches
from ..interruptions import as_damage
from .atomic import atomic_write
from .formats import read_header
from .kernels import read_grid, read_psfs
from .limits import MAX_ARCHIVE_BYTES

FORMAT = "deblur_torch.blur"
FORMAT_VERSION = 3
_RUN_FIELDS = ("run.photo", "run.kept", "run.confidence")  # since version 2; no model's field has a dot
_SCALE, _MODULE, _GRID = "run.scale", "model.module", "model.grid"  # since version 3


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
    model, newer = stored.blur, dict[str, Any]()
    if isinstance(model, Enlarged):
        newer, model = {_SCALE: model.scale}, model.reduced
    if not type(model).__module__.startswith("deblur_torch."):
        newer |= {_MODULE: type(model).__module__, _GRID: _as_grid(model)}
    fields = model.stored() | run | newer
    arrays: dict[str, Any] = {name: _array(value) for name, value in fields.items() if value is not None}
    if not all(np.isfinite(array).all() for array in arrays.values() if array.dtype.kind == "f"):
        raise ValueError("the blur has values that are NaN or infinite, so it is not written")
    with atomic_write(path) as partial:
        version = FORMAT_VERSION if newer else 2  # the oldest that holds it
        np.savez(partial, format=FORMAT, format_version=version, model=type(model).__name__, **arrays)


def _array(value: Any) -> np.ndarray:
    if not isinstance(value, Tensor):
        return np.asarray(value)
    return (value.float() if value.is_floating_point() or value.ndim < 2 else value).numpy(force=True)


def _as_grid(model: Blur) -> Tensor | None:
    """A user's model as a grid of kernels, for a reader that lacks its class; if a grid can represent it."""
    if not model.varies:
        return model.kernel[:, None, None]
    if not model.tileable:
        return None
    probes = model.on_grid((64, 64))
    return next((grid for side in (8, 16, 32) if matches(grid := model.on_grid((side, side)), probes)), None)


def read_blur(path: str | Path, notes: list[str] | None = None) -> Blur:
    """From `write_blur`'s archive, a .npy of (rows, columns, h, w), or whatever `read_psfs` takes.

    What had to be assumed is added to `notes`.
    """
    return read_stored_blur(Path(path), [] if notes is None else notes).blur


def read_stored_blur(path: Path, notes: list[str]) -> StoredBlur:
    if _is_our_archive(path):
        return _read_archive(path, notes)
    grid = read_grid(path)
    return StoredBlur(Uniform(read_psfs(path, notes)) if grid is None else Grid(grid[None]))


def _is_our_archive(path: Path) -> bool:
    if not read_header(path).startswith(b"PK\3\4"):
        return False
    with as_damage(f"the kernel {path} is not a whole NumPy archive"), zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    is_ours = {"format.npy", "format_version.npy", "model.npy"} <= sizes.keys()
    # A field is as large as its photo, and is written without compression.
    if is_ours and sum(sizes.values()) > max(MAX_ARCHIVE_BYTES, path.stat().st_size):
        raise ValueError(f"the blur {path} is too large: it may unpack to {MAX_ARCHIVE_BYTES >> 20} MiB")
    return is_ours


def _read_archive(path: Path, notes: list[str]) -> StoredBlur:
    with as_damage(f"the blur {path} is damaged"):
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        stamp, name = str(arrays.pop("format")), str(arrays.pop("model"))
        version = int(arrays.pop("format_version"))
    if stamp != FORMAT or version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {stamp} {version}, and this release reads {FORMAT} {FORMAT_VERSION}"
        )
    # Only classes that are imported already: a file must not choose code to load.
    models = {model.__name__: model for model in _models(Blur)}
    module, grid = arrays.pop(_MODULE, "its module"), arrays.pop(_GRID, None)
    missing = f"{path} holds a blur of the model {name}, which is not loaded"
    if name not in models and grid is None:
        raise ValueError(f"{missing}: give the blur= or method= that made it, or in Python import {module}")
    with as_damage(f"the blur {path} is damaged"):
        fields = {key: _field(value) for key, value in arrays.items()}
        photo, kept, confidence, scale = (fields.pop(key, None) for key in (*_RUN_FIELDS, _SCALE))
        if name in models:
            blur = models[name](**fields)
        else:
            kernels, shared = _field(grid), {key: fields.get(key) for key in ("gamma", "error")}
            is_one = kernels.shape[1:3] == (1, 1)
            blur = Uniform(kernels[:, 0, 0], **shared) if is_one else Grid(kernels, **shared)
            notes.append(f"{missing}, so the kernels that are stored beside it were used")
        if not blur.per_pixel and not ((blur.kernel.sum((1, 2)) - 1).abs() < 0.01).all():
            raise ValueError("its kernel does not sum to 1")
        blur = blur if scale is None else Enlarged.of(blur, scale)
        if kept is not None and (kept.ndim != 4 or kept.shape[:2] != (1, 1)):
            raise ValueError(f"its kept parts have shape {tuple(kept.shape)}")
        return StoredBlur(blur, photo, kept, None if confidence is None else float(confidence))


def _field(value: Any) -> Any:
    if value.dtype.kind == "f" and not np.isfinite(value).all():
        raise ValueError("it has values that are not finite")
    if value.ndim == 0:
        return value.item()
    if value.dtype.kind == "f":
        return torch.from_numpy(value).float()
    return tuple(value.tolist()) if value.ndim == 1 else torch.from_numpy(value)


def _models(base: type[Blur]) -> Iterator[type[Blur]]:
    for model in base.__subclasses__():
        yield model
        yield from _models(model)
