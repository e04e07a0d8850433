"""Writing TIFF, with the layout and the tags of the file that was read."""

import struct
from fractions import Fraction
from pathlib import Path
from typing import Any

from PIL import Image, TiffImagePlugin
from PIL.ExifTags import IFD, Base

from .maker_notes import is_movable
from .raster import Raster


def write_tiff(path: Path, raster: Raster) -> None:
    import tifffile

    exif, layout = raster.exif, raster.options.get("layout")
    resolution = float(exif.get(Base.XResolution, 0)), float(exif.get(Base.YResolution, 0))
    unit = exif.get(Base.ResolutionUnit, 2)
    order: Any = layout.byteorder if layout else "<"
    alpha = "assocalpha" if raster.options.get("premultiplied") else "unassalpha"
    shared: dict[str, Any] = {
        "photometric": "rgb" if raster.colour.shape[-1] == 3 else "minisblack",
        "planarconfig": "contig" if raster.alpha is not None or (layout and layout.samples > 1) else None,
        "extrasamples": None if raster.alpha is None else [alpha],
        "resolution": resolution if all(value > 0 for value in resolution) else None,
        "resolutionunit": unit if unit in (1, 2, 3) else None,
        "metadata": None,
    }
    if layout and layout.planar:
        shared["planarconfig"] = "separate"
    pages = list(layout.pages(raster.planes())) if layout else [(raster.joined(), _caption(exif))]
    directories = [tag for tag in (IFD.Exif, IFD.GPSInfo) if tag in exif]
    # tifffile refuses pointers to directories, so each is written under the free code before its own.
    tags = [*_plain_tags(exif), *((tag - 1, "I", 1, 0, True) for tag in directories)]
    if "no_data" in raster.options:
        tags.append(("GDAL_NODATA", "s", 0, f"{raster.options['no_data']:.17g}", True))
    tags += [(Base.XMLPacket, "B", len(raster.xmp), raster.xmp, True)] if raster.xmp else []
    large = raster.planes().nbytes > 2**32 - 2**25
    with tifffile.TiffWriter(path, byteorder=order, bigtiff=large) as writer:
        first = {"iccprofile": raster.profile, "extratags": tags + (layout.tags if layout else [])}
        first["software"] = _as_bytes(exif.get(Base.Software, False))
        # ImageJ expects the planes to follow each other with nothing in between.
        unbroken = not any(description for _, description in pages[1:])
        for index, (samples, description) in enumerate(pages):
            options = {"software": False} if index else first
            writer.write(
                samples, description=_as_bytes(description) or None, contiguous=unbroken, **shared, **options
            )
    with tifffile.TiffFile(path, is_ome=False) as tiff:
        entries = {} if large else {tag: tiff.pages.first.tags[tag - 1].offset for tag in directories}
    _append_directories(path, exif, entries, order)


def _as_bytes(value: Any) -> Any:
    return value.encode() if isinstance(value, str) else value


def _caption(exif: Image.Exif) -> bytes:
    """The description, unless it is about another layout."""
    description = _as_bytes(exif.get(Base.ImageDescription, b""))
    is_text = isinstance(description, bytes) and not description.startswith((b"ImageJ=", b"<?xml", b"{"))
    return description if is_text else b""


def _plain_tags(exif: Image.Exif) -> list[tuple[Any, ...]]:
    tags: list[tuple[Any, ...]] = []
    for tag, stored in exif.items():
        value = _as_bytes(stored)
        if tag in (Base.ImageDescription, Base.Software):
            continue
        if isinstance(value, bytes):
            is_wide = Base.XPTitle <= tag <= Base.XPSubject
            tags.append((tag, "B", len(value), value, True) if is_wide else (tag, "s", 0, value, True))
        elif tag in (Base.Rating, Base.RatingPercent) and value in range(101):
            tags.append((tag, "H", 1, value, True))
        elif tag in (Base.WhitePoint, Base.PrimaryChromaticities) and isinstance(value, tuple):
            ratios = [Fraction(float(part)).limit_denominator(10**5) for part in value if 0 <= part <= 1]
            pairs = [number for ratio in ratios for number in ratio.as_integer_ratio()]
            tags += [(tag, "2I", len(ratios), pairs, True)] * (len(ratios) == len(value))
    return tags


def _append_directories(path: Path, exif: Image.Exif, entries: dict[Any, int], order: str) -> None:
    with path.open("rb+") as file:
        for tag, entry in entries.items():
            directory = TiffImagePlugin.ImageFileDirectory_v2(
                prefix=b"II" if order == "<" else b"MM", group=tag
            )
            directory.update(exif[tag])
            if tag == IFD.Exif and not is_movable(exif[tag].get(Base.MakerNote, b"")):
                directory.pop(Base.MakerNote, None)
            end = file.seek(0, 2)
            start = file.seek(end + end % 2)
            file.write(directory.tobytes(start))
            file.seek(entry)
            file.write(struct.pack(f"{order}HHII", tag, 4, 1, start))
