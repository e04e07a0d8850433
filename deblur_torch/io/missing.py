"""Which pixels of a file or an array hold no value."""

import numpy as np
import scipy  # its submodules load on first use

_NO_DATA = 1e30  # GIS tools mark a missing pixel by a float beyond this, such as the lowest float32
_SENTINELS = (-9999, -32767, -32768, -99999)  # what maps and instruments use for no data, often undeclared


def known_pixels(
    samples: np.ndarray, alpha: np.ndarray | None = None, no_data: float | None = None
) -> np.ndarray | None:
    """(H, W): false where (H, W, C) `samples` are NaN, no-data or wholly transparent. None if nowhere."""
    known = np.ones(samples.shape[:2], bool)
    if samples.dtype.kind == "f":
        known &= (np.abs(samples) < min(_NO_DATA, float(np.finfo(samples.dtype).max))).all(-1)
    if no_data is not None or (no_data := _undeclared_no_data(samples, known)) is not None:
        known &= (samples != no_data).any(-1)
    if alpha is not None and not (is_visible := alpha > 0).all():
        # A cut-out's soft edge is mixed with whatever lay under it.
        near = scipy.ndimage.binary_dilation(~is_visible, np.ones((3, 3)))
        known &= is_visible & ~(near & (alpha < alpha.max()))
    return None if known.all() else known


def _undeclared_no_data(samples: np.ndarray, finite: np.ndarray) -> float | None:
    """A usual sentinel, if it is the lowest value and lies far below all others."""
    if samples.dtype.kind == "u":
        return None
    if (lowest := float(samples.min(initial=0, where=finite[..., None]))) not in _SENTINELS:
        return None
    others = samples.min(initial=0, where=finite[..., None] & (samples != lowest))
    return lowest if others > lowest / 2 else None
