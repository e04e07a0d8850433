"""A TIFF's tags, known or not, as tifffile writes them again."""

import struct
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from ..interruptions import ignoring_damage
from .exif import EMBEDDED_JPEG
from .jpeg import without_thumbnails
from .ome import standalone_ome
from .raster import Block

DESCRIPTION, ORIENTATION, NO_DATA = 270, 274, 42113

_PHOTOSHOP = 34377
_BYTES, _POINTERS = (1, 2, 7), (13, 18)  # types
_NOT_COPIED = {
    *(282, 283, 296, 700, 34675),  # resolution, XMP and ICC, which are written from the raster's own fields
    *(254, 255, 280, 281, *range(288, 294), 320, 340, 341, 347, 559),  # the old samples and their storage
    *(332, 333, 334, 336, *range(512, 522), *range(529, 533), 50674),  # inks, JPEG, YCbCr and LERC
}
_NOT_KEPT = {37724: "Photoshop layers", 34412: "LSM metadata", 52545: "content credentials"}
_NOT_KEPT |= dict.fromkeys(range(33628, 33632), "MetaMorph metadata")  # like LSM's, it holds file offsets


class TiffLayout(NamedTuple):
    samples: int = 1  # the planes that one page holds
    planar: bool = False
    byteorder: Any = "<"  # ImageJ's tags are bytes in the file's order
    later_tags: Sequence[list[Block]] = ()  # of each page after the first


def described_pages(
    tiff: Any, pages: list[Any], is_turned: bool, notes: list[str]
) -> tuple[list[list[Block]], int]:
    """The tags for each of the `pages` that are restored, and how many pages make one frame.

    ImageJ, OME and tifffile keep the axes and the calibration in the description, which counts the pages.
    """
    series, first = tiff.series[0], tiff.pages.first
    channels = series.shape[series.axes.index("C")] if series.axes.removesuffix("S").endswith("CYX") else 1
    is_whole = pages[0].imagedepth == 1 and len(pages) in (len(tiff.pages), len(series.pages))
    is_reshaped = is_turned and tiff.is_shaped and pages[0].tags.valueof(ORIENTATION, 1) > 4
    is_stale = first.is_ome or is_reshaped or (not is_whole and (tiff.is_imagej or tiff.is_shaped))
    left_out = {ORIENTATION} if is_turned else set()
    left_out |= {DESCRIPTION} if is_stale else set()
    # ImageJ expects the planes to follow each other with nothing in between.
    tags = [page_tags(page, notes, left_out) for page in (pages[:1] if tiff.is_imagej else pages)]
    if first.is_ome:
        with ignoring_damage():
            indices = [page.index for page in pages]
            xml, channels = standalone_ome(first.description, tiff.filename, indices, len(tiff.pages), notes)
            return [tags[0] + [description(xml)] * bool(xml), *tags[1:]], channels
        notes.append("the OME metadata is damaged, and is left out")
    return tags, channels


def page_tags(page: Any, notes: list[str], left_out: Collection[int] = ()) -> list[Block]:
    import tifffile

    blocks, file = [], page.parent.filehandle
    for tag in page.tags:
        if tag.code in _NOT_KEPT:
            notes += {f"the TIFF's {_NOT_KEPT[tag.code]} cannot be kept"} - set(notes)
        elif not (
            tag.code in tifffile.TIFF.TAG_FILTERED
            or tag.code in _NOT_COPIED
            or tag.code in left_out
            or tag.dtype in _POINTERS
        ):
            with ignoring_damage():
                file.seek(tag.valueoffset)
                value = file.read(tag.valuebytecount)
                value = without_thumbnails(value) if tag.code == _PHOTOSHOP else value
                if tag.dtype not in _BYTES:  # as numbers, so that the byte order is free
                    value = struct.unpack(page.parent.byteorder + tag.dataformat * tag.count, value)
                elif EMBEDDED_JPEG.search(value):
                    continue
                blocks += [Block(tag.name, (tag.code, tag.dtype, tag.count, value, True))] if value else []
    return blocks


def description(text: str) -> Block:
    return Block("ImageDescription", (DESCRIPTION, 2, 0, text.encode(), True))
