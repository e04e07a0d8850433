"""FITS images and cubes, in their own units and in the order of their rows."""

import math
from pathlib import Path

import numpy as np

from .decoding import Refusal, check_size, import_extra
from .raster import Raster


def decode_fits(path: Path, format: str, max_megapixels: float) -> Raster:
    fits = import_extra("astropy.io.fits", "fits", "FITS")
    with path.open("rb") as file, fits.open(file, memmap=False) as units:
        images = [index for index, unit in enumerate(units) if unit.is_image and len(unit.shape) > 1]
        if not images:
            raise Refusal("it holds no image")
        *others, height, width = units[images[0]].shape
        check_size(width, height, max_megapixels, math.prod(others))
        planes = np.array(units[images[0]].data).reshape(-1, height, width, 1)
    notes = [f"of its {len(images)} images the first was used, and the others are copied"] * (len(images) > 1)
    options = {"source": path.resolve(), "unit": images[0]}
    return Raster.of_planes(planes, 3 if others == [3] else 1, format, options=options, notes=notes)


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
