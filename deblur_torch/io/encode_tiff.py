"""Writing TIFF, with the layout and the tags of the file that was read."""

import io
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, TiffImagePlugin
from PIL.ExifTags import IFD, Base

from ..interruptions import ignoring_damage
from .exif import writable
from .raster import Raster
from .tiff_tags import DESCRIPTION, TiffLayout, page_tags


def write_tiff(path: Path, raster: Raster) -> None:
    import tifffile

    exif, layout = raster.exif, raster.options.get("layout", TiffLayout())
    if raster.stack is None:
        pages = [raster.joined()]
    else:
        frames = raster.planes().reshape(-1, layout.samples, *raster.colour.shape)
        pages = [np.concatenate(list(frame), -1) for frame in frames]
        pages = [page[..., 0] if page.shape[-1] == 1 else page for page in pages]
    is_planar = layout.planar and pages[0].ndim == 3
    resolution = float(exif.get(Base.XResolution, 0)), float(exif.get(Base.YResolution, 0))
    unit = exif.get(Base.ResolutionUnit, 2)
    if not all(value > 0 for value in resolution) or unit not in (1, 2, 3):
        resolution, unit = (raster.dpi, 2) if raster.dpi else ((1, 1), 1)
    alpha = "assocalpha" if raster.options.get("premultiplied") else "unassalpha"
    shared: dict[str, Any] = {
        "photometric": "rgb" if raster.colour.shape[-1] == 3 else "minisblack",
        "planarconfig": "separate" if is_planar else "contig" if pages[0].ndim == 3 else None,
        "extrasamples": None if raster.alpha is None else [alpha],
        "resolution": resolution,
        "resolutionunit": unit,
        "contiguous": not any(layout.later_tags),
        "metadata": None,
        "software": False,
    }
    large = raster.planes().nbytes > 2**32 - 2**25
    directories = [tag for tag in (IFD.Exif, IFD.GPSInfo) if isinstance(exif.get(tag), dict) and not large]
    # tifffile refuses pointers to directories, so each is written under the free code before its own.
    first = [*_first_tags(raster), *((tag - 1, "I", 1, 0, True) for tag in directories)]
    tags = iter([first, *([block.content for block in blocks] for blocks in layout.later_tags)])
    with tifffile.TiffWriter(path, byteorder=layout.byteorder, bigtiff=large) as writer:
        for number, samples in enumerate(pages):
            samples, profile = np.moveaxis(samples, -1, 0) if is_planar else samples, raster.profile
            writer.write(samples, extratags=next(tags, []), iccprofile=None if number else profile, **shared)
    with tifffile.TiffFile(path, is_ome=False) as tiff:
        entries = {tag: tiff.pages.first.tags[tag - 1].offset for tag in directories}
    _append_directories(path, exif, entries, layout.byteorder)


def _first_tags(raster: Raster) -> list[tuple[Any, ...]]:
    """A TIFF's own, or else those of the EXIF block, which is a TIFF without pixels."""
    import tifffile

    blocks = raster.blocks
    if "layout" not in raster.options and raster.exif_block:
        with ignoring_damage(), tifffile.TiffFile(io.BytesIO(raster.exif_block)) as exif:
            blocks = page_tags(exif.pages.first, [])
    tags = [(Base.XMLPacket, "B", len(raster.xmp), raster.xmp, True)] if raster.xmp else []
    for code, kind, count, value, _ in (block.content for block in blocks):
        # Integers may have been widened to floats.
        if code == DESCRIPTION and raster.colour.dtype.kind == "f" and b"<OME" in value:
            name = b'"double"' if raster.colour.itemsize == 8 else b'"float"'
            value = re.sub(rb'\sSignificantBits="\d+"', b"", re.sub(rb'(?<=Type=)"u?int\d+"', name, value))
        tags.append((code, kind, count, value, True))
    return tags


def _append_directories(path: Path, exif: Image.Exif, entries: dict[Any, int], order: str) -> None:
    with path.open("rb+") as file:
        for tag, entry in entries.items():
            prefix = b"II" if order == "<" else b"MM"
            directory = TiffImagePlugin.ImageFileDirectory_v2(prefix=prefix, group=tag)
            directory.update(writable(exif[tag], tag))
            end = file.seek(0, 2)
            start = file.seek(end + end % 2)
            file.write(directory.tobytes(start))
            file.seek(entry)
            file.write(struct.pack(f"{order}HHII", tag, 4, 1, start))
