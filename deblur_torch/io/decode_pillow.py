"""The formats that Pillow opens, at full depth: on its own it reads deep colour as 8 bits."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from .decoding import check_size, page_notes
from .exif import portable_exif, turn_upright
from .formats import read_header
from .maker_notes import maker_note_place
from .raster import Raster
from .xmp import portable_xmp


def decode_with_pillow(path: Path, format: str, max_megapixels: float) -> Raster:
    # Given a name rather than a file, Pillow maps some files, and misreads turned ones.
    with path.open("rb") as file, Image.open(file, formats=[format]) as image:
        check_size(*image.size, max_megapixels)
        notes = page_notes(getattr(image, "n_frames", 1))
        profile, samples = image.info.get("icc_profile"), _deep_samples(path, image)
        if samples is None:
            image.load()  # applies a TIFF's orientation, and drops that tag
            if image.mode in ("CMYK", "LAB"):
                notes.append(f"{image.mode} was converted to RGB")
                samples, profile = _to_srgb(image, profile)
            else:
                samples = _plain_samples(image)
        exif, orientation = portable_exif(image.getexif)
        dpi, options = image.info.get("dpi"), maker_note_place(image.info.get("exif"))
        xmp = portable_xmp(image.info.get("xmp"), notes)
    raster = Raster.split(turn_upright(samples, orientation), format, profile=profile, exif=exif, notes=notes)
    raster.options, raster.xmp = options, xmp
    if dpi and all(0 < float(value) < 1e8 for value in dpi):
        across, down = float(dpi[0]), float(dpi[1])
        raster.dpi = (down, across) if orientation in (5, 6, 7, 8) else (across, down)
    if format == "WEBP":
        raster.options["lossless"] = _is_lossless_webp(path)
    if format == "PNG":
        raster.options["colour_chunks"] = _png_colour_chunks(path)
    return raster


def _plain_samples(image: Image.Image) -> np.ndarray:
    if image.mode == "F":
        return np.asarray(image)
    grey = image.mode in ("1", "L", "LA")
    if image.mode in ("P", "PA"):
        palette = np.reshape(image.getpalette() or [], (-1, 3))
        grey = bool((palette == palette[:, :1]).all()) and "icc_profile" not in image.info
    mode = ("L" if grey else "RGB") + ("A" if image.has_transparency_data else "")
    if image.mode == "P" and mode == "LA":
        image = image.convert("RGBA")
    return np.asarray(image if image.mode == mode else image.convert(mode))


def _to_srgb(image: Image.Image, profile: bytes | None) -> tuple[np.ndarray, bytes | None]:
    from PIL import ImageCms

    if profile and image.mode == "CMYK":
        srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB"))
        try:
            converted = ImageCms.profileToProfile(
                image, ImageCms.ImageCmsProfile(io.BytesIO(profile)), srgb, outputMode="RGB"
            )
            return np.asarray(converted), srgb.tobytes()
        except (ImageCms.PyCMSError, OSError):
            pass  # a profile that does not fit its image is no worse than none
    return np.asarray(image.convert("RGB")), None


def _deep_samples(path: Path, image: Any) -> np.ndarray | None:
    """16-bit samples if the file has more than 8."""
    header = read_header(path, 4096)
    if image.format == "PNG" and header[24] == 16:
        import imagecodecs

        return imagecodecs.png_decode(path.read_bytes())
    if image.format == "AVIF" and (codec := re.search(rb"av1C\x81.(.)", header, re.DOTALL)):
        high_depth, twelve_bits = codec[1][0] & 0x40, codec[1][0] & 0x20
        if high_depth:
            import imagecodecs

            samples = imagecodecs.avif_decode(path.read_bytes(), index=0)
            return _widen(samples, 4095 if twelve_bits else 1023)
    if image.format == "PPM" and image.mode in ("I", "RGB"):
        codec_name, _, offset, arguments = image.tile[0]
        white = arguments[-1] if codec_name != "raw" else 65535 if image.mode == "I" else 255
        if white > 255:
            data = path.read_bytes()[offset:]
            plain = codec_name == "ppm_plain"
            shape = (image.height, image.width, len(image.getbands()))
            size = int(np.prod(shape))
            flat = np.array(data.split()[:size], np.uint16) if plain else np.frombuffer(data, ">u2", size)
            return _widen(flat.reshape(shape), white)
    return None


def _widen(samples: np.ndarray, white: int) -> np.ndarray:
    if white == 65535:
        return samples
    return np.rint(np.arange(65536) * (65535 / white)).clip(0, 65535).astype(np.uint16)[samples]


def _is_lossless_webp(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(12)
        while len(chunk := file.read(8)) == 8 and not chunk.startswith(b"VP8 "):
            if chunk.startswith(b"VP8L"):
                return True
            size = int.from_bytes(chunk[4:], "little")
            file.seek(size + size % 2, io.SEEK_CUR)
    return False


def _png_colour_chunks(path: Path) -> dict[bytes, bytes]:
    """A PNG can state its colour space in these, with no profile."""
    chunks = {}
    with path.open("rb") as file:
        file.seek(8)
        while len(chunk := file.read(8)) == 8 and chunk[4:] != b"IDAT":
            size, start = int.from_bytes(chunk[:4]), file.tell()
            if chunk[4:] in (b"gAMA", b"cHRM", b"sRGB", b"cICP"):
                chunks[chunk[4:]] = file.read(size)
            file.seek(start + size + 4)
    return chunks
