"""Write samples in their input's format, with their metadata."""

import struct
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin
from PIL.ExifTags import IFD, Base

from .encode_tiff import write_tiff
from .fits import write_fits
from .formats import SUFFIXES
from .maker_notes import exif_block
from .raster import Raster

_QUALITY = 95
_JPEG_MAX_EXIF = 65533
_PILLOW_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": _QUALITY, "subsampling": "4:4:4"},
    "WEBP": {"quality": _QUALITY, "method": 2, "exact": True},
    "AVIF": {"quality": _QUALITY, "subsampling": "4:4:4", "speed": 9},
}


def output_format(raster: Raster) -> str:
    """The raster's own format, or PNG or TIFF where that would lose depth, colours or alpha."""
    dtype = raster.colour.dtype
    if raster.format == "FITS":
        return "FITS"
    if raster.format == "RAW" or dtype not in (np.uint8, np.uint16):
        return "TIFF"
    if (
        raster.format == "GIF"
        or (raster.format == "AVIF" and dtype == np.uint16)
        or (raster.format == "BMP" and raster.alpha is not None)
    ):
        return "PNG"
    return raster.format


def output_suffix(raster: Raster, input_suffix: str) -> str:
    """The input's suffix if it fits the format that will be written."""
    suffixes = SUFFIXES[output_format(raster)]
    fits = input_suffix.lower() in suffixes and input_suffix.lower() not in (".mpo", ".apng", ".pbm")
    return input_suffix if fits else suffixes[0]


def encode(path: Path, raster: Raster) -> None:
    writers = {"PNG": _write_png, "TIFF": write_tiff, "HEIF": _write_heif, "PPM": _write_pnm}
    writers["FITS"] = write_fits
    if raster.options.get("premultiplied") and raster.alpha is not None:
        raster = replace(raster, colour=np.minimum(raster.colour, raster.alpha[..., None]))
    writers.get(output_format(raster), _write_with_pillow)(path, raster)


def _metadata(raster: Raster) -> dict[str, Any]:
    exif = raster.exif and exif_block(raster.exif, raster.options.get("maker_note"))
    found = {"icc_profile": raster.profile, "exif": exif, "dpi": raster.dpi, "xmp": raster.xmp}
    return {key: value for key, value in found.items() if value}


def _write_with_pillow(path: Path, raster: Raster) -> None:
    options = _metadata(raster) | _PILLOW_OPTIONS.get(raster.format, {})
    if raster.options.get("lossless"):
        options |= {"lossless": True, "quality": 10}  # here quality is the effort spent
    if raster.format == "JPEG" and len(options.get("exif", b"")) > _JPEG_MAX_EXIF:
        raster.exif.get(IFD.Exif, {}).pop(Base.MakerNote, None)
        options["exif"] = raster.exif.tobytes()
    Image.fromarray(raster.joined()).save(path, raster.format, **options)


def _write_png(path: Path, raster: Raster) -> None:
    """Pillow cannot write 16-bit colour, and imagecodecs writes no metadata."""
    import imagecodecs

    data = memoryview(imagecodecs.png_encode(raster.joined(), level=1, filter=imagecodecs.PNG.FILTER.SUB))
    end_of_header = 33
    with path.open("wb") as file:
        file.write(data[:end_of_header])
        if raster.profile:
            PngImagePlugin.putchunk(file, b"iCCP", b"ICC profile\0\0" + zlib.compress(raster.profile))
        for name, content in raster.options.get("colour_chunks", {}).items():
            PngImagePlugin.putchunk(file, name, content)
        if raster.exif:
            PngImagePlugin.putchunk(file, b"eXIf", _metadata(raster)["exif"].removeprefix(b"Exif\0\0"))
        if raster.xmp:
            PngImagePlugin.putchunk(file, b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + raster.xmp)
        if raster.dpi:
            per_metre = (round(value / 0.0254) for value in raster.dpi)
            PngImagePlugin.putchunk(file, b"pHYs", struct.pack(">IIB", *per_metre, 1))
        file.write(data[end_of_header:])


def _write_heif(path: Path, raster: Raster) -> None:
    import pillow_heif

    samples = raster.joined()
    mode = "RGB" if raster.colour.shape[-1] == 3 else "L"
    mode += "" if raster.alpha is None else "a" if raster.options.get("premultiplied") else "A"
    mode += ";16" if samples.dtype == np.uint16 else ""
    heif = pillow_heif.from_bytes(mode, (samples.shape[1], samples.shape[0]), samples.tobytes())
    heif.info.update(_metadata(raster) | raster.options)
    with path.open("wb") as file:
        heif.save(
            file, quality=_QUALITY, chroma=raster.options.get("chroma"), enc_params={"preset": "ultrafast"}
        )


def _write_pnm(path: Path, raster: Raster) -> None:
    """Pillow cannot write 16-bit colour."""
    height, width, channels = raster.colour.shape
    dtype = raster.colour.dtype
    with path.open("wb") as file:
        file.write(f"P{6 if channels == 3 else 5}\n{width} {height}\n{np.iinfo(dtype).max}\n".encode())
        file.write(raster.joined().astype(dtype.newbyteorder(">"), copy=False).data)
