"""FITS images and cubes, in their own units and in the order of their rows."""

import gzip
import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from .decoding import Refusal, check_size, import_extra
from .raster import Block, Raster


def decode_fits(path: Path, format: str, max_megapixels: float) -> Raster:
    fits = import_extra("astropy.io.fits", "fits", "FITS")
    with path.open("rb") as file, fits.open(file, memmap=False, ignore_blank=True) as units:
        images = []
        for index, unit in enumerate(units):  # one by one, so that a huge one is not unpacked first
            if unit.is_image and len(unit.shape) > 1:
                images.append(index)
                # The others are only copied, but they pass through memory too.
                check_size(unit.shape[-1], unit.shape[-2], max_megapixels, math.prod(unit.shape[:-2]))
        if not images:
            raise Refusal("it holds no image")
        header, (*others, height, width) = units[images[0]].header.copy(), units[images[0]].shape
        planes = np.array(units[images[0]].data).reshape(-1, height, width, 1)
        pattern = header.get("BAYERPAT") or units[0].header.get("BAYERPAT")
    notes = [f"of its {len(images)} images the first was used, and the others are copied"] * (len(images) > 1)
    if re.fullmatch("[RGBCMY]{4}", str(pattern).strip().upper()) and others != [3]:
        if _shows_mosaic(planes[0, ..., 0]):
            raise Refusal(
                f"it is a colour mosaic (BAYERPAT={pattern}), which a blur does not fit: debayer it first"
            )
        notes.append(f"the header has BAYERPAT={pattern}, but no mosaic shows, so it was taken as grey")
    options: dict[str, Any] = {"unit": images[0], "shape": (*others, height, width)}
    if header["BITPIX"] > 0 and isinstance(header.get("BLANK"), int):
        scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
        if planes.dtype.kind == "f":  # scaled integers
            planes[np.abs(planes - (header["BLANK"] * scale + zero)) < abs(scale) / 2] = np.nan
        else:
            options["no_data"] = header["BLANK"] + int(zero)
    details = {"source": path.read_bytes(), "blocks": [Block("header", None)], "notes": notes}
    return Raster.of_planes(planes, 3 if others == [3] else 1, format, options=options, **details)


def _shows_mosaic(plane: np.ndarray) -> bool:
    """Whether a pixel is more like the next but one, which has its colour, than like the next."""
    rows = plane[:: len(plane) // 512 * 2 + 1].astype(np.float64)
    near, far = (np.nanmean(np.abs(rows[:, lag:] - rows[:, :-lag])) for lag in (1, 2))
    return bool(near > 1.05 * far)


def write_fits(path: Path, raster: Raster) -> None:
    """With every header and other unit of the file that was read, if there was one."""
    fits = import_extra("astropy.io.fits", "fits", "FITS")
    planes, no_data = np.moveaxis(raster.planes(), -1, 1), raster.options.get("no_data")
    if no_data is not None and planes.dtype.kind == "f":
        planes, no_data = np.where(planes == no_data, np.nan, planes), None
    source = gzip.decompress(raster.source) if raster.source and raster.source[0] == 0x1F else raster.source
    planes = planes.reshape(raster.options.get("shape", planes.squeeze().shape))
    with fits.open(io.BytesIO(source)) if source else fits.HDUList([fits.PrimaryHDU()]) as units:
        index = raster.options["unit"] if raster.source else 0
        header = units[index].header
        has_sums = any({"CHECKSUM", "DATASUM"} & set(unit.header) for unit in units)
        for stale in ("DATAMIN", "DATAMAX", "BLANK", "BSCALE", "BZERO", "CHECKSUM", "DATASUM"):
            header.remove(stale, ignore_missing=True)
        # A new unit, since a compressed one would quantise its floats again.
        units[index] = unit = (fits.ImageHDU if index else fits.PrimaryHDU)(planes, header)
        if no_data is not None:
            unit.header["BLANK"] = int(no_data - unit.header.get("BZERO", 0))
        unit.header.add_history("Deblurred by deblur_torch")
        units.writeto(path, "silentfix+ignore", overwrite=True, checksum=has_sums)
