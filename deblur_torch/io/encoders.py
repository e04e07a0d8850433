"""Write a raster, with its metadata."""

import io
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from .decoding import quiet_libraries
from .encode_tiff import write_tiff
from .exif import MARK
from .fits import write_fits
from .formats import SUFFIXES
from .heif import write_heif
from .jpeg import with_coded_pixels
from .png import write_png
from .raster import Raster

LOSSY = ("JPEG", "WEBP", "AVIF", "HEIF")

_QUALITY = 95
_PILLOW_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": _QUALITY, "subsampling": "4:4:4"},
    "WEBP": {"quality": _QUALITY, "method": 2, "exact": True},
    "AVIF": {"quality": _QUALITY, "subsampling": "4:4:4", "speed": 9},
}


def output_format(raster: Raster) -> str:
    """The raster's own format, or PNG or TIFF where that would lose depth, colours or alpha."""
    format, dtype = raster.format, raster.colour.dtype
    if format == "FITS" or (raster.is_unchanged and raster.source):
        return format
    if format == "RAW" or dtype not in (np.uint8, np.uint16):
        return "TIFF"
    needs_png = {
        "GIF": True,
        "JXL": True,
        "AVIF": dtype == np.uint16 or raster.cicp,
        "BMP": raster.alpha is not None,
    }
    return "PNG" if needs_png.get(format) or (raster.options.get("lossless") and format != "WEBP") else format


def output_suffix(raster: Raster, input_suffix: str) -> str:
    """The input's suffix if it fits the format that will be written."""
    suffixes = SUFFIXES[output_format(raster)]
    fits = input_suffix.lower() in suffixes and input_suffix.lower() not in (".mpo", ".apng", ".pbm")
    return input_suffix if fits else suffixes[0]


@quiet_libraries()
def encode(path: Path, raster: Raster) -> None:
    """In the raster's format. An unchanged picture is not compressed a second time."""
    writers = {"PNG": write_png, "TIFF": write_tiff, "FITS": write_fits, "PPM": _write_pnm}
    writers["HEIF"] = partial(write_heif, quality=_QUALITY)
    if raster.options.get("premultiplied") and raster.alpha is not None:
        raster = replace(raster, colour=np.minimum(raster.colour, raster.alpha[..., None]))
    if not (raster.is_unchanged and raster.source):
        writers.get(raster.format, _write_with_pillow)(path, raster)
    elif "orientation" in raster.options:
        _write_with_pillow(corner := io.BytesIO(), replace(raster, colour=raster.colour[:1, :1]))
        path.write_bytes(with_coded_pixels(corner.getvalue(), raster))
    else:
        path.write_bytes(raster.source)


def _write_with_pillow(file: Path | io.BytesIO, raster: Raster) -> None:
    exif = raster.exif_block and MARK + raster.exif_block
    metadata = {"icc_profile": raster.profile, "exif": exif, "dpi": raster.dpi, "xmp": raster.xmp}
    metadata["extra"] = b"".join(block.content for block in raster.blocks)
    options: dict[str, Any] = {key: value for key, value in metadata.items() if value}
    options |= _PILLOW_OPTIONS.get(raster.format, {})
    if raster.options.get("lossless"):
        options |= {"lossless": True, "quality": 10}  # here quality is the effort spent
    Image.fromarray(raster.joined()).save(file, raster.format, **options)


def _write_pnm(path: Path, raster: Raster) -> None:
    """Pillow cannot write 16-bit colour."""
    (height, width, channels), dtype = raster.colour.shape, raster.colour.dtype
    comments = "".join(f"# {line}\n" for block in raster.blocks for line in block.text.splitlines())
    header = f"P{6 if channels == 3 else 5}\n{comments}{width} {height}\n{np.iinfo(dtype).max}\n"
    with path.open("wb") as file:
        file.write(header.encode())
        file.write(raster.joined().astype(dtype.newbyteorder(">"), copy=False).data)
