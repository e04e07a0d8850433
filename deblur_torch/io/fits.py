"""FITS images and cubes, in their own units and in the order of their rows."""

import math
import re
from pathlib import Path

import numpy as np

from .decoding import Refusal, check_size, import_extra
from .raster import Raster


def decode_fits(path: Path, format: str, max_megapixels: float) -> Raster:
    fits = import_extra("astropy.io.fits", "fits", "FITS")
    with path.open("rb") as file, fits.open(file, memmap=False) as units:
        images = []
        for index, unit in enumerate(units):  # one by one, so that a huge one is not unpacked first
            if unit.is_image and len(unit.shape) > 1:
                images.append(index)
                # The others are only copied, but they pass through memory too.
                check_size(unit.shape[-1], unit.shape[-2], max_megapixels, math.prod(unit.shape[:-2]))
        if not images:
            raise Refusal("it holds no image")
        *others, height, width = units[images[0]].shape
        planes = np.array(units[images[0]].data).reshape(-1, height, width, 1)
        pattern = units[images[0]].header.get("BAYERPAT") or units[0].header.get("BAYERPAT")
    notes = [f"of its {len(images)} images the first was used, and the others are copied"] * (len(images) > 1)
    if re.fullmatch("[RGBCMY]{4}", str(pattern).strip().upper()) and others != [3]:
        if _shows_mosaic(planes[0, ..., 0]):
            raise Refusal(
                f"it is a colour mosaic (BAYERPAT={pattern}), which a blur does not fit: debayer it first"
            )
        notes.append(f"the header has BAYERPAT={pattern}, but no mosaic shows, so it was taken as grey")
    options = {"source": path.resolve(), "unit": images[0]}
    return Raster.of_planes(planes, 3 if others == [3] else 1, format, options=options, notes=notes)


def _shows_mosaic(plane: np.ndarray) -> bool:
    """Whether a pixel is more like the next but one, which has its colour, than like the next."""
    rows = plane[:: len(plane) // 512 * 2 + 1].astype(np.float64)
    near, far = (np.nanmean(np.abs(rows[:, lag:] - rows[:, :-lag])) for lag in (1, 2))
    return bool(near > 1.05 * far)


def write_fits(path: Path, raster: Raster) -> None:
    """With every header and other unit of the file that was read, if there was one."""
    fits = import_extra("astropy.io.fits", "fits", "FITS")
    planes = np.moveaxis(raster.planes(), -1, 1)
    if "source" not in raster.options:
        fits.PrimaryHDU(planes.squeeze()).writeto(path, overwrite=True)
        return
    with raster.options["source"].open("rb") as file, fits.open(file, memmap=False) as units:
        unit = units[raster.options["unit"]]
        unit.data = planes.reshape(unit.data.shape)
        for stale in ("DATAMIN", "DATAMAX"):
            unit.header.remove(stale, ignore_missing=True)
        unit.header.add_history("Deblurred by deblur_torch")
        units.writeto(path, "silentfix+ignore", overwrite=True, checksum="CHECKSUM" in unit.header)
