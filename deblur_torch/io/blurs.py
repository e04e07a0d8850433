"""Blur files: any model whole in a NumPy archive, or a grid or a kernel alone."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..blur import Blur, Grid, Uniform
from ..interruptions import as_damage
from .atomic import atomic_write
from .formats import read_header
from .kernels import read_grid, read_psf

FORMAT = "deblur_torch.blur"
FORMAT_VERSION = 1
_MAX_BYTES = 2**28


def write_blur(path: Path, blur: Blur) -> None:
    """One array for each field of the model, beside `format`, `format_version` and the `model`'s name."""
    arrays: dict[str, Any] = {
        name: value.detach().float().cpu().numpy() if isinstance(value, torch.Tensor) else np.asarray(value)
        for name, value in blur.stored().items()
    }
    with atomic_write(path) as partial:
        np.savez(partial, format=FORMAT, format_version=FORMAT_VERSION, model=type(blur).__name__, **arrays)


def read_blur(path: str | Path, notes: list[str] | None = None) -> Blur:
    """From `write_blur`'s archive, a .npy of (rows, columns, h, w), or whatever `read_psf` takes.

    What had to be assumed is added to `notes`.
    """
    path = Path(path)
    if _is_our_archive(path):
        return _read_archive(path)
    grid = read_grid(path)
    return Uniform(read_psf(path, [] if notes is None else notes)[None]) if grid is None else Grid(grid[None])


def _is_our_archive(path: Path) -> bool:
    if not read_header(path).startswith(b"PK\3\4") or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        small = sum(member.file_size for member in archive.infolist()) <= _MAX_BYTES
        return small and {"format.npy", "format_version.npy", "model.npy"} <= set(archive.namelist())


def _read_archive(path: Path) -> Blur:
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
    try:
        blur = models[name](**{key: _field(value) for key, value in arrays.items()})
        is_sound = bool(((blur.kernel.sum((1, 2)) - 1).abs() < 0.01).all())
    except (TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise ValueError(f"the blur {path} is damaged: {error}") from error
    if not is_sound:
        raise ValueError(f"the blur {path} is damaged: its kernel does not sum to 1")
    return blur


def _field(value: np.ndarray) -> Any:
    if value.ndim == 0:
        return value.item()
    if not np.isfinite(value).all():
        raise ValueError("it has values that are not finite")
    return torch.from_numpy(value).float() if value.dtype.kind == "f" else tuple(value.tolist())


def _models(base: type[Blur]) -> Iterator[type[Blur]]:
    for model in base.__subclasses__():
        yield model
        yield from _models(model)
