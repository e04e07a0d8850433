"""Kernel files: NumPy and MATLAB arrays, text matrices, pictures and stacks."""

import logging
import math
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..ops.kernels import MAX_NEGATIVE_SHARE, pad_to, pad_to_odd
from . import psf
from .atomic import atomic_write
from .containers import check_size, map_npy, read_mat, read_npz
from .decoders import check_header, decode
from .decoding import Refusal
from .encoders import encode
from .formats import identify, read_header
from .psf_figures import from_picture
from .raster import Raster
from .text_kernels import read_text_kernel

log = logging.getLogger(__name__)


def read_kernel(path: str | Path) -> Tensor:
    """A float32 (h, w) kernel with odd sides, no negative value and a sum of 1.

    The file's kind is found from its content. The origin of a side of n values is at index n // 2.
    Its frame and any haze stay as they are, since a benchmark must score those too.
    """
    notes: list[str] = []
    kernel, *others = read_psfs(path, notes, measured=False)
    if others:
        raise ValueError(f"the kernel {path} has {len(others) + 1} channels: give the PSF of one")
    for note in notes:
        log.warning("%s: %s", path, note)
    return kernel


def read_psfs(path: str | Path, notes: list[str], measured: bool = True) -> Tensor:
    """(channels, h, w): as `read_kernel`, and if `measured` without background and padding.

    What was assumed goes to `notes`.
    """
    path, kernels = Path(path), []
    try:
        for values in _read_channels(path, notes):
            if values.size == 0 or not np.isfinite(values).all():
                raise Refusal("has values that are not finite" if values.size else "is empty")
            values = psf.unwrapped(psf.plane_in_focus(values, notes) if values.ndim == 3 else values, notes)
            kernel = _normalise(psf.without_background(values, notes) if measured else values, path)
            psf.check_frame(kernel, notes if measured else [])
            kernel = psf.without_padding(kernel, notes) if measured else kernel
            kernels.append(pad_to_odd(torch.from_numpy(kernel)))
    except Refusal as error:
        raise ValueError(f"the kernel {path} {error}") from None
    height, width = (max(kernel.shape[dim] for kernel in kernels) for dim in (0, 1))
    return torch.stack([pad_to(kernel, (height, width)) for kernel in kernels])


def read_grid(path: Path) -> Tensor | None:
    """(rows, columns, h, w), each kernel as `read_kernel` gives it. None if the file holds no such array."""
    if not read_header(path).startswith(np.lib.format.MAGIC_PREFIX):
        return None
    stored = map_npy(path)
    if stored.ndim != 4 or stored.squeeze().ndim <= 2 or min(stored.shape[2:]) == 1 or stored.size == 0:
        return None
    cells = [_normalise(np.array(cell, np.float64), path) for row in stored for cell in row]
    return pad_to_odd(torch.from_numpy(np.stack(cells)).unflatten(0, stored.shape[:2]))


def write_kernel(path: str | Path, kernel: Tensor) -> None:
    """Write by suffix: .npy as float32 (a grid too), .png as 16 bits with the peak white, others as text."""
    path = Path(path)
    values = kernel.detach().float().cpu().numpy()
    if not np.isfinite(values).all():
        raise ValueError("the kernel has values that are NaN or infinite, so it is not written")
    with atomic_write(path) as partial:
        if path.suffix == ".npy":
            np.save(partial, values)
        elif path.suffix == ".png":
            samples = np.rint(values.clip(0) / (values.max() or 1) * 65535).astype(np.uint16)
            encode(partial, Raster(samples[..., None], "PNG"))
        else:
            np.savetxt(partial, values, fmt="%.9g", delimiter="," if path.suffix == ".csv" else " ")


def _read_channels(path: Path, notes: list[str]) -> list[np.ndarray]:
    """Each is (h, w), or (planes, h, w), in float64."""
    header = read_header(path)
    if header.startswith(np.lib.format.MAGIC_PREFIX):
        stored = map_npy(path)
    elif header.startswith(b"PK\3\4"):
        stored = read_npz(path, notes)
    elif header.startswith(b"MATLAB"):
        stored = read_mat(path, notes)
    elif header.startswith(b"\x80"):
        raise Refusal("is a pickle, which could run code: expected an array, text or a picture")
    elif identify(path):
        check_size(path, check_header(path, math.inf))
        return _from_raster(decode(path, math.inf), notes)
    else:
        return [read_text_kernel(path, notes).astype(np.float64)]
    values = stored if stored.ndim == 2 else np.atleast_2d(stored.squeeze())
    if values.ndim > 3:
        raise Refusal(f"has shape {stored.shape}: expected one 2-D kernel, or a z-stack")
    if values.ndim == 3 and values.shape[0] == values.shape[1] != values.shape[2]:
        values = np.moveaxis(values, 2, 0)  # the two equal sides are the frame
    return [np.ascontiguousarray(values, np.float64)]


def _from_raster(raster: Raster, notes: list[str]) -> list[np.ndarray]:
    notes += raster.notes
    if raster.stack is not None:
        return list(raster.stack.mean(-1, dtype=np.float64).swapaxes(0, 1))
    colour, alpha = raster.colour, raster.alpha
    if alpha is not None and np.ptp(alpha) > 0:
        return [colour.mean(-1, dtype=np.float64) * alpha]
    if colour.dtype == np.uint8 or (colour.dtype == np.uint16 and colour.max() == 65535):  # a drawing
        return [from_picture(colour, np.iinfo(colour.dtype).max, notes).astype(np.float64)]
    return [colour.mean(-1, np.float64)]


def _normalise(values: np.ndarray, path: Path) -> np.ndarray:
    if not np.isfinite(values).all():
        raise ValueError(f"the kernel {path} has values that are not finite")
    if values.size == 0 or values.max() <= 0:
        raise ValueError(f"the kernel {path} is empty: it has no positive value")
    values = values / np.abs(values).max()
    positive = values.clip(0)
    if positive.sum() - values.sum() > MAX_NEGATIVE_SHARE * positive.sum():
        raise ValueError(f"the kernel {path} has large negative values, which a blur cannot have")
    return (positive / positive.sum()).astype(np.float32)
