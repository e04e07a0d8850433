"""The EXIF that is carried from a photo to its result, and the orientation that is not."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base

from ..interruptions import ignoring_damage

_FILM_DIAGONAL = math.hypot(36, 24)  # mm
_MILLIMETRES = {2: 25.4, 3: 10.0, 4: 1.0}  # in each of EXIF's units of length
_PLAUSIBLE = (10, 3000)  # focal lengths
# (pixel pitch, diagonal) in mm: coarser pixels come only on Four Thirds sensors and up, and on APS-C and up.
_SMALLEST_SENSORS = ((0.0032, 20.0), (0.0055, 25.0))

# The other tags of the first directory describe how the old file was laid out.
DESCRIPTIVE_TAGS = (
    *(Base.DocumentName, Base.ImageDescription, Base.Make, Base.Model, Base.Software, Base.DateTime),
    *(Base.Artist, Base.HostComputer, Base.Copyright, Base.Rating, Base.RatingPercent),
    *(Base.XPTitle, Base.XPComment, Base.XPAuthor, Base.XPKeywords, Base.XPSubject),
    *(Base.XResolution, Base.YResolution, Base.ResolutionUnit),
)
_COLOUR_TAGS = (Base.WhitePoint, Base.PrimaryChromaticities)


def portable_exif(load: Callable[[], Image.Exif], as_srgb: bool = False) -> tuple[Image.Exif, int]:
    """The tags worth keeping, and the orientation. Damaged EXIF costs its tags, never the photo.

    If the pixels were developed `as_srgb`, the tags that name the camera's colour space go.
    """
    kept, orientation = Image.Exif(), 1
    with ignoring_damage(), warnings.catch_warnings(action="ignore"):
        exif = load()
        orientation = int(exif.get(Base.Orientation, 1))
        wanted = DESCRIPTIVE_TAGS + (() if as_srgb else _COLOUR_TAGS)
        kept.update(_writable({tag: exif[tag] for tag in wanted if tag in exif}))
        for directory in (IFD.Exif, IFD.GPSInfo):
            tags = dict(
                entries if isinstance(entries := exif.get(directory), dict) else exif.get_ifd(directory)
            )
            if tags.pop(IFD.Interop, None) and not as_srgb:
                with ignoring_damage():  # its index R03 marks Adobe RGB
                    tags[IFD.Interop] = dict(exif.get_ifd(IFD.Interop))
            if as_srgb and tags and directory == IFD.Exif:
                tags[Base.ColorSpace] = 1
                tags.pop(Base.Gamma, None)
            if tags := _writable(tags, directory):
                kept[directory] = tags
    if orientation in (5, 6, 7, 8):
        _swap(kept, Base.XResolution, Base.YResolution)
        _swap(kept.get(IFD.Exif, {}), Base.ExifImageWidth, Base.ExifImageHeight)
    return kept, orientation


def turn_upright(samples: np.ndarray, orientation: int) -> np.ndarray:
    """A view of (H, W, ...) samples with an EXIF orientation applied."""
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    return samples[::-1] if orientation in (3, 4, 7, 8) else samples


def _writable(tags: dict, directory: int | None = None) -> dict:
    """Cameras store values of the wrong type, which Pillow reads but cannot write."""
    kept = {}
    for tag, value in tags.items():
        if isinstance(value, str) and not value.isascii():
            value = value.encode("latin-1")  # the stored bytes; from a string Pillow writes question marks
        trial = Image.Exif()
        trial.update({tag: value} if directory is None else {directory: {tag: value}})
        with ignoring_damage():
            trial.tobytes()
            kept[tag] = value
    return kept


def _swap(tags: Image.Exif | dict, first: int, second: int) -> None:
    if first in tags and second in tags:
        tags[first], tags[second] = tags[second], tags[first]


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
    resolution, unit = (
        tags[Base.FocalPlaneXResolution],
        _MILLIMETRES[tags.get(Base.FocalPlaneResolutionUnit, 2)],
    )
    pitch, pixels = unit / float(resolution), math.hypot(height, width)
    # Canon, which writes no 35 mm tag, stores 1000 times the width in pixels over the width in 0.001 inch.
    count, sensor = getattr(resolution, "numerator", 1), getattr(resolution, "denominator", 1)
    if str(exif.get(Base.Make)).startswith("Canon") and count % 1000 == 0 and 150 < sensor < 1500:
        pixels *= count / 1000 / max(height, width)
    is_scaled = any(pitch > coarse and pixels * pitch < diagonal for coarse, diagonal in _SMALLEST_SENSORS)
    return math.nan if is_scaled else pixels * pitch
