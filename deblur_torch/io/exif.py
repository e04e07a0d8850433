"""EXIF. A block is edited in place, so unknown tags and the offsets inside a MakerNote stay valid."""

import math
import re
import struct
import warnings
from contextlib import suppress

import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base, Interop

from ..interruptions import ignoring_damage

MARK = b"Exif\0\0"
# A JPEG starts with a table or a named segment. One that is cut short runs to the end.
EMBEDDED_JPEG = re.compile(rb"(?s)\xff\xd8\xff([\xc4\xdb][\0-\2]|[\xe0-\xef\xfe]..[ -~]{3}).*?(\xff\xd9|\Z)")

_FILM_DIAGONAL = math.hypot(36, 24)  # mm
_MILLIMETRES = {2: 25.4, 3: 10.0, 4: 1.0}  # in each of EXIF's units of length
_PLAUSIBLE = (10, 3000)  # focal lengths
# (pixel pitch, diagonal) in mm: coarser pixels come only on Four Thirds sensors and up, and on APS-C and up.
_SMALLEST_SENSORS = ((0.0032, 20.0), (0.0055, 25.0))
# Other makers' notes count their offsets from the start of the block, and so cannot move.
_MOVABLE_NOTES = (b"Nikon\0\2", b"OLYMPUS\0", b"OM SYSTEM", b"FUJIFILM", b"Apple iOS", b"PENTAX \0")

COLOUR_TAGS = (Base.TransferFunction, Base.WhitePoint, Base.PrimaryChromaticities)
# What goes into a block from a TIFF or a raw file, whose other tags are about their own layout.
DESCRIPTIVE_TAGS = (
    *(Base.DocumentName, Base.ImageDescription, Base.Make, Base.Model, Base.Software, Base.DateTime),
    *(Base.Artist, Base.HostComputer, Base.Copyright, Base.Rating, Base.RatingPercent),
    *(Base.XPTitle, Base.XPComment, Base.XPAuthor, Base.XPKeywords, Base.XPSubject),
    *(Base.XResolution, Base.YResolution, Base.ResolutionUnit, IFD.Exif, IFD.GPSInfo),
)


def carried_exif(block: bytes | None, notes: list[str]) -> bytes:
    """`block` for a result, whose pixels are upright and no longer look like its thumbnail."""
    if not block:
        return b""
    with ignoring_damage():
        return _upright(without_previews(block))
    notes.append("the EXIF is damaged, and is left out")
    return b""


def without_previews(block: bytes) -> bytes:
    """With zeros in place of the thumbnail and of any maker's preview."""
    data = bytearray(EMBEDDED_JPEG.sub(lambda found: bytes(len(found[0])), block.removeprefix(MARK)))
    with ignoring_damage():  # an uncompressed one
        thumbnail = parse_exif(block).get_ifd(IFD.IFD1)
        strips = (np.atleast_1d(thumbnail[tag]) for tag in (Base.StripOffsets, Base.StripByteCounts))
        for start, size in zip(*strips, strict=True):
            data[start : start + size] = bytes(len(data[start : start + size]))
    link = _directory(data)[2]
    data[link : link + 4] = bytes(4)
    return bytes(data)


def parse_exif(block: bytes) -> Image.Exif:
    exif = Image.Exif()
    with ignoring_damage(), warnings.catch_warnings(action="ignore"):
        exif.load(block)
        return with_directories(exif)
    return Image.Exif()


def with_directories(exif: Image.Exif) -> Image.Exif:
    """With each directory as a dict, in place of the pointer to it."""
    for directory in (IFD.Exif, IFD.GPSInfo):
        if isinstance(exif.get(directory), int):
            tags = dict(exif.get_ifd(directory))
            if tags.pop(IFD.Interop, None):
                with ignoring_damage():
                    tags[IFD.Interop] = dict(exif.get_ifd(IFD.Interop))
            exif[directory] = tags
        elif not isinstance(exif.get(directory, {}), dict):
            del exif[directory]
    return exif


def as_block(tags: dict) -> bytes:
    """A new block. It lacks the values of a wrong type that cameras store, which Pillow cannot write."""
    exif = Image.Exif()
    tags = {tag: writable(own, tag) if isinstance(own, dict) else own for tag, own in tags.items()}
    exif.update(writable(tags))
    return exif.tobytes().removeprefix(MARK) if exif else b""


def writable(tags: dict, directory: int | None = None) -> dict:
    """Those that Pillow can write at a new offset."""
    kept = {}
    for tag, value in tags.items():
        if isinstance(value, str) and not value.isascii():
            value = value.encode("latin-1")  # the stored bytes; from a string Pillow writes question marks
        trial = Image.Exif()
        trial.update({tag: value} if directory is None else {directory: {tag: value}})
        with ignoring_damage():
            trial.tobytes()
            if tag != Base.MakerNote or value.startswith(_MOVABLE_NOTES):
                kept[tag] = value
    return kept


def colour_block(exif: Image.Exif) -> bytes:
    """Only the tags that state a colour space other than sRGB. Interop's index R03 marks Adobe RGB."""
    own = exif.get(IFD.Exif, {})
    tags: dict = {tag: exif[tag] for tag in COLOUR_TAGS if tag in exif}
    if own.get(Base.ColorSpace, 1) != 1:
        tags[IFD.Exif] = {tag: own[tag] for tag in (Base.ColorSpace, Base.Gamma) if tag in own}
        if IFD.Interop in own:
            index = {tag: value for tag, value in own[IFD.Interop].items() if tag == Interop.InteropIndex}
            tags[IFD.Exif][IFD.Interop] = index
    return as_block(tags)


def turn_upright(samples: np.ndarray, orientation: int) -> np.ndarray:
    """A view of (H, W, ...) samples with an EXIF orientation applied."""
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    return samples[::-1] if orientation in (3, 4, 7, 8) else samples


def film_focal_length(exif: Image.Exif, shape: tuple[int, int]) -> float | None:
    """The focal length in mm that gives the same view on 35 mm film, if the tags tell it."""
    tags = exif.get(IFD.Exif, {})
    with suppress(TypeError, ValueError, KeyError, ZeroDivisionError):
        length = float(tags.get(Base.FocalLengthIn35mmFilm) or 0)
        if not length:
            length = float(tags[Base.FocalLength]) * _FILM_DIAGONAL / _sensor_diagonal(exif, shape)
        return length if _PLAUSIBLE[0] <= length <= _PLAUSIBLE[1] else None
    return None


def _sensor_diagonal(exif: Image.Exif, shape: tuple[int, int]) -> float:
    """In mm, or NaN. An editor that scales a photo keeps the pixel pitch, and may change the pixel count."""
    tags = exif[IFD.Exif]
    height, width = tags.get(Base.ExifImageHeight, shape[0]), tags.get(Base.ExifImageWidth, shape[1])
    resolution = tags[Base.FocalPlaneXResolution]
    unit = _MILLIMETRES[tags.get(Base.FocalPlaneResolutionUnit, 2)]
    pitch, pixels = unit / float(resolution), math.hypot(height, width)
    # Canon, which writes no 35 mm tag, stores 1000 times the width in pixels over the width in 0.001 inch.
    count, sensor = getattr(resolution, "numerator", 1), getattr(resolution, "denominator", 1)
    if str(exif.get(Base.Make)).startswith("Canon") and count % 1000 == 0 and 150 < sensor < 1500:
        pixels *= count / 1000 / max(height, width)
    is_scaled = any(pitch > coarse and pixels * pitch < diagonal for coarse, diagonal in _SMALLEST_SENSORS)
    return math.nan if is_scaled else pixels * pitch


def _upright(block: bytes) -> bytes:
    """Without the orientation. A quarter turn swaps the tags for across and down."""
    data = bytearray(block)
    order, first, link = _directory(data)
    if (entry := first.get(Base.Orientation)) is None:
        return block
    if struct.unpack_from(f"{order}H", data, entry + 8)[0] > 4:
        entries = first | (_directory(data, first[IFD.Exif] + 8)[1] if IFD.Exif in first else {})
        for pair in ((Base.XResolution, Base.YResolution), (Base.ExifImageWidth, Base.ExifImageHeight)):
            if all(tag in entries for tag in pair):
                across, down = (slice(entries[tag] + 2, entries[tag] + 12) for tag in pair)
                data[across], data[down] = data[down], data[across]
    (start,) = struct.unpack_from(f"{order}I", data, 4)
    data[entry:link] = data[entry + 12 : link] + bytes(12)
    struct.pack_into(f"{order}H", data, start, (link - start) // 12 - 1)
    return bytes(data)


def _directory(data: bytearray, pointer: int = 4) -> tuple[str, dict[int, int], int]:
    """The byte order, and the offsets of each tag's entry and of the link to the next directory."""
    order = {b"II*\0": "<", b"MM\0*": ">"}[bytes(data[:4])]
    (start,) = struct.unpack_from(f"{order}I", data, pointer)
    entries = range(start + 2, start + 2 + 12 * struct.unpack_from(f"{order}H", data, start)[0], 12)
    return order, {struct.unpack_from(f"{order}H", data, entry)[0]: entry for entry in entries}, entries.stop
