"""Which pixels of a file hold no value."""

import numpy as np
from scipy import ndimage

from .levels import NO_DATA
from .raster import Raster

_SENTINELS = (-9999, -32767, -32768, -99999)  # what maps and instruments use for no data, often undeclared


def known_pixels(raster: Raster) -> np.ndarray | None:
    """(H, W): false where the raster's `colour` is NaN, no-data or wholly transparent. None if nowhere."""
    samples = raster.colour
    known = np.ones(samples.shape[:2], bool)
    if samples.dtype.kind == "f":
        known &= (np.abs(samples) < min(NO_DATA, float(np.finfo(samples.dtype).max))).all(-1)
    if (no_data := raster.options.get("no_data", _undeclared_no_data(samples, known))) is not None:
        known &= (samples != no_data).any(-1)
    if raster.alpha is not None and not raster.alpha.all():
        # A cut-out's soft edge is mixed with whatever lay under it.
        near = ndimage.binary_dilation(raster.alpha == 0, np.ones((3, 3)))
        known &= (raster.alpha > 0) & ~(near & (raster.alpha < raster.alpha.max()))
    return None if known.all() else known


def _undeclared_no_data(samples: np.ndarray, finite: np.ndarray) -> float | None:
    """A usual sentinel, if it is the lowest value and lies far below all others."""
    if (
        samples.dtype.kind == "u"
        or (lowest := samples.min(initial=0, where=finite[..., None])) not in _SENTINELS
    ):
        return None
    others = samples.min(initial=0, where=finite[..., None] & (samples != lowest))
    return float(lowest) if others > lowest / 2 else None
