"""Choose the decoder for a file, and turn whatever it raises into one line."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image

from ..interruptions import ends_the_job
from .decode_pillow import decode_with_pillow
from .decode_raw import decode_raw
from .decode_tiff import decode_tiff
from .decoding import Refusal, TooLarge, check_size, import_extra, page_notes
from .exif import portable_exif
from .fits import decode_fits
from .formats import identify, named_raw, read_header
from .maker_notes import maker_note_place
from .raster import Raster
from .xmp import portable_xmp


def decode(path: Path, max_megapixels: float) -> Raster:
    """The image or stack in a file. One larger than `max_megapixels` is refused from its header."""
    format = identify(path) or ("RAW" if named_raw(path) else None)
    if not read_header(path):
        raise ValueError(f"cannot read {path}: the file is empty")
    if format is None:
        known = "JPEG, PNG, TIFF, WebP, AVIF, HEIC, BMP, GIF, PNM, FITS or camera raw"
        raise ValueError(f"cannot read {path}: it is not an image in a known format ({known})")
    by_format = {"TIFF": decode_tiff, "HEIF": _decode_heif, "RAW": decode_raw, "FITS": decode_fits}
    decoder = by_format.get(format, decode_with_pillow)
    try:
        with _quiet_libraries():
            return decoder(path, format, max_megapixels)
    except Refusal as error:
        raise ValueError(f"cannot read {path}: {error}") from error
    except Exception as error:  # each codec has errors of its own
        if isinstance(error, MemoryError) or ends_the_job(error):
            raise
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(
            f"cannot read {path}: the {format} file is truncated or damaged ({cause})"
        ) from error


def check_header(path: Path, max_megapixels: float) -> int:
    """The pixels in all planes, at the cost of the header alone.

    Raises what `decode` would for a missing, foreign or oversized file.
    """
    try:
        decode(path, 0)  # a limit of nothing stops each decoder as soon as it knows the size
    except ValueError as error:
        if not isinstance(error.__cause__, TooLarge):
            raise
        width, height = error.__cause__.size
        planes = error.__cause__.planes
        if width * height * planes > max_megapixels * 1e6:
            raise ValueError(
                f"cannot read {path}: {TooLarge(width, height, max_megapixels, planes)}"
            ) from None
        return width * height * planes
    return 0


@contextmanager
def _quiet_libraries() -> Iterator[None]:
    """Our size limit stands in for Pillow's, and our one line for the codecs' many."""
    loggers = [logging.getLogger(name) for name in ("tifffile", "imagecodecs", "PIL")]
    levels, limit = [logger.level for logger in loggers], Image.MAX_IMAGE_PIXELS
    Image.MAX_IMAGE_PIXELS = None
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        Image.MAX_IMAGE_PIXELS = limit
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _decode_heif(path: Path, format: str, max_megapixels: float) -> Raster:
    pillow_heif = import_extra("pillow_heif", "heic", "HEIC")
    with path.open("rb") as file:
        heif = pillow_heif.open_heif(file, convert_hdr_to_8bit=False)
    check_size(heif.size[0], heif.size[1], max_megapixels)

    def load() -> Image.Exif:
        exif = Image.Exif()
        exif.load(heif.info.get("exif") or b"")
        return exif

    options = {key: heif.info[key] for key in ("bit_depth", "chroma", "nclx_profile") if key in heif.info}
    notes = page_notes(len(heif), heif.primary_index)
    # libheif has turned the image already; the EXIF orientation only repeats what it did.
    return Raster.split(
        np.array(heif),
        format,
        profile=heif.info.get("icc_profile"),
        exif=portable_exif(load)[0],
        options=options
        | {"premultiplied": heif.premultiplied_alpha}
        | maker_note_place(heif.info.get("exif")),
        notes=notes,
        xmp=portable_xmp(heif.info.get("xmp"), notes),
    )
