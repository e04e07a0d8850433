"""Kernel files: NumPy arrays, text matrices and pictures."""

import re
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..ops.kernels import pad_to_odd
from .atomic import atomic_write
from .decoders import decode
from .encoders import encode
from .formats import identify, read_header
from .raster import Raster
from .tables import is_number, parse_number, read_rows

_MAX_MEGAPIXELS = 25
# A measured kernel dips below zero where its background was subtracted; a derivative filter does far more.
_MAX_NEGATIVE_SHARE = 0.25
_FAILED_CELL = re.compile(r"#[A-Z/0]+[!?]|#N/A|#NV")  # a spreadsheet's error, which is no comment


def read_kernel(path: str | Path) -> Tensor:
    """A float32 (h, w) kernel with odd sides, no negative value and a sum of 1.

    The file's kind is found from its content. The origin of a side of n values is at index n // 2.
    """
    path = Path(path)
    header = read_header(path)
    if header.startswith(np.lib.format.MAGIC_PREFIX):
        values = _read_array(path)
    elif header.startswith((b"PK\3\4", b"\x80", b"MATLAB")):
        raise ValueError(f"the kernel {path} is an archive or a pickle: expected .npy, text or a picture")
    elif identify(path):
        samples = decode(path, _MAX_MEGAPIXELS)
        values = samples.colour.mean(-1, dtype=np.float64)
        if samples.alpha is not None:
            values *= samples.alpha
    else:
        values = _read_text(path)
    return pad_to_odd(torch.from_numpy(_normalise(values, path)))


def read_grid(path: Path) -> Tensor | None:
    """(rows, columns, h, w), each kernel as `read_kernel` gives it. None if the file holds no such array."""
    if not read_header(path).startswith(np.lib.format.MAGIC_PREFIX):
        return None
    stored = _map_array(path)
    if stored.ndim != 4 or stored.squeeze().ndim <= 2 or min(stored.shape[2:]) == 1 or stored.size == 0:
        return None
    cells = [_normalise(np.array(cell, np.float64), path) for row in stored for cell in row]
    return pad_to_odd(torch.from_numpy(np.stack(cells)).unflatten(0, stored.shape[:2]))


def write_kernel(path: str | Path, kernel: Tensor) -> None:
    """Write by suffix: .npy as float32 (a grid too), .png as 16 bits with the peak white, others as text."""
    path = Path(path)
    values = kernel.detach().float().cpu().numpy()
    with atomic_write(path) as partial:
        if path.suffix == ".npy":
            np.save(partial, values)
        elif path.suffix == ".png":
            samples = np.rint(values.clip(0) / values.max() * 65535).astype(np.uint16)
            encode(partial, Raster(samples[..., None], "PNG"))
        else:
            np.savetxt(partial, values, fmt="%.9g", delimiter="," if path.suffix == ".csv" else " ")


def _map_array(path: Path) -> np.ndarray:
    try:
        # Mapping checks the header against the file's size, and refuses pickled objects.
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header raises whatever Python's parser does
        raise ValueError(f"the kernel {path} is not a whole array of numbers: {error}") from error
    if stored.dtype.kind not in "biuf":
        raise ValueError(f"the kernel {path} holds {stored.dtype}: expected real numbers")
    if stored.size > _MAX_MEGAPIXELS * 1e6:
        raise ValueError(f"the kernel {path} is too large, at {'×'.join(map(str, stored.shape[::-1]))}")
    return stored


def _read_array(path: Path) -> np.ndarray:
    stored = _map_array(path)
    values = stored if stored.ndim == 2 else np.atleast_2d(stored.squeeze())
    if values.ndim != 2:
        raise ValueError(f"the kernel {path} has shape {stored.shape}: expected one 2-D kernel")
    return np.array(values, dtype=np.float64, order="C")


def _read_text(path: Path) -> np.ndarray:
    rows = [row for row in read_rows(path) if not _is_comment(row)]
    if rows and not any(is_number(cell) for row in rows for cell in row):
        raise ValueError(f"the kernel {path} holds no numbers: expected .npy, a text matrix or a picture")
    rows = _without_labels(rows)
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"the kernel {path} has {len(rows[0])} values in its first row and {len(row)} in row {number}"
            )
        for cell in row:
            if not is_number(cell):
                raise ValueError(f"the kernel {path} has {cell!r} in row {number}: expected a number")
    like_fractions = all(len(row) == 2 and row[0] == "0" and row[1].isdigit() for row in rows)
    if len(rows) > 1 and like_fractions and b"," in path.read_bytes():
        raise ValueError(f"the kernel {path} could be two columns, or one with decimal commas: use points")
    return np.array([[parse_number(cell) for cell in row] for row in rows], ndmin=2)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(("#", "%", "```")) and not _FAILED_CELL.fullmatch(row[0])


def _is_title(row: list[str], width: int) -> bool:
    if any(_FAILED_CELL.fullmatch(cell) for cell in row):
        return False
    return not any(map(is_number, row)) or (not is_number(row[0]) and len(row) != width)


def _without_labels(rows: list[list[str]]) -> list[list[str]]:
    """Drop titles and column names, and the row and column numbers that pandas and R add."""
    header: list[str] = []
    while rows and _is_title(rows[0], len(rows[-1])):
        header, rows = rows[0], rows[1:]
    if len(rows) > 2:
        # Among whole numbers, 0 1 2 may well be a row of the kernel.
        fractions = not all(cell.isdigit() for row in rows[1:] for cell in row)
        numbers = _count(0, len(rows[0]))
        if rows[0] == ["", *numbers[:-1]] or (rows[0] == numbers and len(numbers) > 2 and fractions):
            header, rows = rows[0], rows[1:]
    margin = [row[0] for row in rows]
    numbered = header[:1] == [""] and margin in (_count(0, len(rows)), _count(1, len(rows)))
    return [row[1:] for row in rows] if numbered or not any(margin) else rows


def _count(start: int, length: int) -> list[str]:
    return [str(start + step) for step in range(length)]


def _normalise(values: np.ndarray, path: Path) -> np.ndarray:
    if not np.isfinite(values).all():
        raise ValueError(f"the kernel {path} has values that are not finite")
    if values.size == 0 or values.max() <= 0:
        raise ValueError(f"the kernel {path} is empty: it has no positive value")
    values = values / np.abs(values).max()
    positive = values.clip(0)
    if positive.sum() - values.sum() > _MAX_NEGATIVE_SHARE * positive.sum():
        raise ValueError(f"the kernel {path} has large negative values, which a blur cannot have")
    return (positive / positive.sum()).astype(np.float32)
