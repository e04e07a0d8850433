"""TIFF: one picture, or the channels and frames of a scientific stack."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .decode_pillow import decode_with_pillow
from .decode_raw import container_exif, decode_raw
from .decoding import Refusal, check_size
from .exif import turn_upright
from .formats import named_raw
from .limits import MAX_PLANES
from .raster import Raster
from .tiff_tags import TiffLayout, described_pages
from .xmp import carried_xmp

_RAW_KINDS = {32803, 34892}  # of the PhotometricInterpretation tag: a mosaic, and linear raw
_ALPHAS = (1, 2)  # of the ExtraSamples tag; 0 is a channel like any other


def decode_tiff(path: Path, format: str, max_megapixels: float) -> Raster:
    import tifffile

    # As OME, tifffile would open the set's other files, and take every page to be like the first.
    with tifffile.TiffFile(path, is_ome=False, is_mmstack=False) as tiff:
        first: Any = tiff.pages.first
        kinds = {getattr(part, "photometric", 0) for part in [first, *(first.pages or [])]}
        if kinds & _RAW_KINDS or first.is_dng or (named_raw(path) and "Make" in first.tags):
            return decode_raw(path, "RAW", max_megapixels)
        pages, notes = _pictures(tiff)
        page, kind = pages[0], _kind(pages[0])
        has_alpha = _has_alpha(tiff, page, kind)
        colours = 3 if kind == "RGB" and page.samplesperpixel == 3 + has_alpha else 1
        channels = 1 if kind not in ("RGB", "MINISBLACK") else (page.samplesperpixel - has_alpha) // colours
        imagej = {} if first.is_ome else tiff.imagej_metadata or {}  # beside OME, it counts the whole set
        count = max(len(pages) * page.imagedepth, imagej.get("images", 1))
        check_size(page.imagewidth, page.imagelength, max_megapixels, count * channels)
        is_plain = kind in ("RGB", "MINISBLACK", "MINISWHITE", "PALETTE")
        if not (page.dtype.kind in "biuf" if is_plain else page.bitspersample == 8):
            raise Refusal(
                f"it has {page.samplesperpixel} {kind} channels of {page.dtype}: expected grey or RGB ones"
            )
        if has_alpha and count > 1:
            notes.append(f"the file has {count} pages with alpha: page 1 was used")
        if has_alpha or not is_plain:
            pages, count = pages[:1], 1
        is_turned = count * channels == 1
        tags, frame = described_pages(tiff, pages, is_turned, notes)
        if not is_plain:
            raster = decode_with_pillow(path, format, max_megapixels)
            notes += raster.notes
        else:
            samples = _in_usual_range(_samples(tiff, pages, count), page, kind, notes)
            if is_turned:
                raster = Raster.split(turn_upright(samples[0], page.tags.valueof("Orientation", 1)), format)
            elif channels > 1:
                planes = np.moveaxis(samples, -1, 1).reshape(-1, *samples.shape[1:3], 1)
                raster = Raster.of_planes(planes, channels, format)
            else:
                raster = Raster.of_planes(samples, frame, format)
            raster.profile = page.iccprofile
        raster.notes, raster.blocks, raster.exif_block = notes, tags[0], container_exif(path)
        raster.xmp = carried_xmp(page.tags.valueof("XMP"), notes)
        layout = TiffLayout(channels, is_plain and page.planarconfig == 2, tiff.byteorder, tags[1:])
        raster.options = {"layout": layout, "premultiplied": page.extrasamples[:1] == (1,)}
        with suppress(ValueError):
            raster.options["no_data"] = float(page.tags.valueof("GDAL_NODATA", ""))
        return raster


def _pictures(tiff: Any) -> tuple[list[Any], list[str]]:
    """The pages that are like the first one at full size, and a note if that leaves any out."""
    if len(tiff.pages) > MAX_PLANES:
        raise Refusal(f"it has {len(tiff.pages):,} pages, over the limit of {MAX_PLANES:,}")
    pages = [page.aspage() for page in tiff.pages]
    full = [page for page in pages if not page.is_reduced and not page.is_mask]
    full = full or [page.aspage() for page in pages[0].pages or () if not page.is_reduced] or pages[:1]
    form = [(page.shape, page.dtype, page.photometric) for page in full]
    alike = [page for page, layout in zip(full, form, strict=True) if layout == form[0]]
    left = len(full) - len(alike)
    note = f"{left} of the file's pages differ from the first in size or type, and are left out"
    return alike, [note] if left else []


def _kind(page: Any) -> str:
    if "PhotometricInterpretation" not in page.tags:
        return "RGB" if page.samplesperpixel > 2 else "MINISBLACK"
    kind = getattr(page.photometric, "name", "unknown")
    return "RGB" if (kind, page.samplesperpixel, page.planarconfig) == ("MINISBLACK", 3, 1) else kind


def _has_alpha(tiff: Any, page: Any, kind: str) -> bool:
    if page.samplesperpixel != (4 if kind == "RGB" else 2):
        return False
    # tifffile stores any array of four planes as RGBA.
    is_array = tiff.is_shaped and page.planarconfig == 2 and kind == "RGB"
    return not is_array and (not page.extrasamples or page.extrasamples[0] in _ALPHAS)


def _samples(tiff: Any, pages: list[Any], count: int) -> np.ndarray:
    """(N, H, W, samples)."""
    shape = pages[0].imagelength, pages[0].imagewidth
    if count > len(pages) * pages[0].imagedepth:  # ImageJ may describe only the first plane
        return tiff.series[0].asarray().reshape(count, *shape, -1)
    # Each is (planar samples, depth, height, width, interleaved samples).
    parts = [np.moveaxis(page.asarray(squeeze=False), 0, -1)[:count] for page in pages]
    parts = [part.reshape(-1, *shape, math.prod(part.shape[3:])) for part in parts]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _in_usual_range(samples: np.ndarray, page: Any, kind: str, notes: list[str]) -> np.ndarray:
    """Colours for a palette's numbers, 8 or 16 bits for any other depth, and white at the top."""
    bits = page.bitspersample
    if kind == "PALETTE":
        return (page.colormap.T >> 8).astype(np.uint8)[samples[..., 0].astype(np.intp)]
    if samples.dtype.kind in "bu" and bits < 16 and bits != 8:
        wide = np.uint8 if bits < 8 else np.uint16
        samples = np.rint(samples * np.float32(np.iinfo(wide).max / (2**bits - 1))).astype(wide)
        notes += [f"{bits} bits a sample were scaled to 16"] * (bits > 8)
    if kind == "MINISWHITE" and samples.dtype.kind == "u":
        samples[..., 0] = np.iinfo(samples.dtype).max - samples[..., 0]
    return samples
