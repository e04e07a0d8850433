"""Fit a result to the format that it is written in, with a note on whatever that costs."""

from dataclasses import replace
from typing import Any

import numpy as np
from PIL.ExifTags import IFD, Base

from .encoders import output_format
from .exif import COLOUR_TAGS, DESCRIPTIVE_TAGS, MARK, as_block, colour_block, writable
from .jpeg import MAX_SEGMENT
from .levels import Levels, nominal_levels, to_unit
from .png import COLOUR_CHUNKS
from .raster import Raster
from .tiff_tags import NO_DATA, ORIENTATION, description
from .xmp import projection_only

_PLAIN = ("BMP", "PPM", "FITS")  # formats with no place for a profile, EXIF or XMP
_SHOWING_TAGS = (*COLOUR_TAGS, NO_DATA, ORIENTATION)
_XMP_HEADING = 29  # bytes of a JPEG segment
_CAPTIONS = {"copyright": Base.Copyright, "author": Base.Artist, "title": Base.DocumentName}
_CAPTIONS |= dict.fromkeys(("description", "comment"), Base.ImageDescription)


def in_format(raster: Raster, format: str, levels: Levels, known: np.ndarray | None) -> Raster:
    """`levels` and `known` serve a format that cannot hold the samples' type."""
    if format != output_format(raster):
        raster = _with_storable_samples(raster, format, levels, known)
        if raster.cicp and format not in ("PNG", "HEIF"):
            raster.notes.append(
                f"the colour space is left out, so the {format}'s colours are off: a PNG keeps it"
            )
    if format != raster.format:
        raster = _with_portable_metadata(raster, format)
    if format == "JPEG" and len(raster.xmp or b"") > MAX_SEGMENT - _XMP_HEADING:
        raster.notes.append("the XMP is too long for JPEG, so all but a panorama's projection is left out")
        raster.xmp = projection_only(raster.xmp or b"")
    if format == "JPEG" and len(MARK + raster.exif_block) > MAX_SEGMENT:
        raster.notes.append("the EXIF is too long for JPEG, so only its usual tags are kept")
        exif = raster.exif
        exif.get(IFD.Exif, {}).pop(Base.MakerNote, None)
        block = as_block({tag: exif[tag] for tag in DESCRIPTIVE_TAGS + COLOUR_TAGS if tag in exif})
        raster.exif_block = block if len(MARK + block) <= MAX_SEGMENT else colour_block(exif)
    return raster


def without_metadata(raster: Raster) -> Raster:
    """With only what the samples need to be shown rightly: their colour space, no-data value and axes."""
    options, blocks = dict(raster.options), [block for block in raster.blocks if block.name in COLOUR_CHUNKS]
    if layout := options.get("layout"):
        options["layout"] = layout._replace(later_tags=())
        blocks = [block for block in raster.blocks if block.content[0] in _SHOWING_TAGS]
        if raster.stack is not None and layout.samples == 1 and (channels := raster.stack.shape[1]) > 1:
            axes = f"images={len(raster.planes())}\nchannels={channels}\nframes={len(raster.stack)}"
            blocks.append(description(f"ImageJ=1.11a\n{axes}\nhyperstack=true\n"))
    # Only a JPEG's coded pixels can be parted from their metadata. Others stay the same by being lossless.
    options.pop("stored_exif", None)
    source = raster.source if "orientation" in options else None
    options |= {"lossless": True} if raster.is_unchanged and source is None else {}
    exif = colour_block(raster.exif)
    return replace(raster, exif_block=exif, xmp=None, dpi=None, blocks=blocks, options=options, source=source)


def alpha_as(dtype: np.dtype, alpha: np.ndarray | None) -> np.ndarray | None:
    if alpha is None:
        return None
    scaled = (alpha / nominal_levels(alpha.dtype).white).clip(0, 1) * nominal_levels(dtype).white
    return (scaled if dtype.kind == "f" else np.rint(scaled)).astype(dtype)


def _with_storable_samples(raster: Raster, format: str, levels: Levels, known: np.ndarray | None) -> Raster:
    colour, alpha, notes = raster.colour, raster.alpha, raster.notes
    depths = (np.uint8, np.uint16) if format in ("PNG", "PPM") else (np.uint8,)
    if format not in ("TIFF", "FITS") and colour.dtype not in depths:
        dtype: Any = np.dtype(depths[-1])
        values = to_unit(colour, levels).transpose(1, 2, 0)
        if known is not None:
            values[~known] = 0
            notes += [f"{format} cannot mark missing pixels, so they are black"] * (alpha is None)
        span = f"{levels.black:g} to {levels.white:g}"
        note = f"{format} cannot hold {colour.dtype}, so {span} became the range of {dtype}"
        if clipped := np.count_nonzero((np.abs(values - 0.5) > 0.501).any(-1)):
            note += f", and {clipped:,} pixels outside that are clipped: a TIFF keeps them"
        notes.append(note)
        colour = np.rint(values.clip(0, 1) * np.iinfo(dtype).max).astype(dtype)
        alpha = alpha_as(dtype, alpha)
    if alpha is not None and format in ("JPEG", *_PLAIN):
        alpha = None
        notes.append(f"{format} has no alpha, so that is left out")
    return replace(raster, colour=colour, alpha=alpha)


def _with_portable_metadata(raster: Raster, format: str) -> Raster:
    """Captions move into the EXIF. Other blocks have no place in another format."""
    exif, captions, lost = raster.exif, dict[int, bytes](), []
    note = exif.get(IFD.Exif, {}).get(Base.MakerNote)
    # Most makers' notes are pinned to their place in the block.
    is_pinned = note is not None and not writable({Base.MakerNote: note}, IFD.Exif)
    for block in raster.blocks:
        tag = _CAPTIONS.get(block.name.lower())
        is_in_exif = raster.format == "TIFF" and block.content[0] in exif
        if block.text and tag and tag not in (*exif, *captions) and not is_pinned and format not in _PLAIN:
            captions[tag] = block.text.encode()
        elif not is_in_exif and block.name not in ("sRGB", "cICP"):
            lost.append(block.name)
    parts = {"colour profile": raster.profile, "EXIF": raster.exif_block, "XMP": raster.xmp}
    lost += [name for name, part in parts.items() if part and format in _PLAIN]
    lost += ["MakerNote"] * (is_pinned and format == "TIFF")
    if lost:
        names = ", ".join(dict.fromkeys(lost))
        raster.notes.append(f"left out, since {format} has no place for it: the {raster.format}'s {names}")
    tags = as_block(dict(exif) | captions) if captions else raster.exif_block
    return replace(raster, format=format, exif_block=tags, blocks=[], options={}, source=None)
