"""What Pillow does not do for JPEG: notice missing data, carry unknown segments and keep the coded pixels."""

import io
import re
from collections.abc import Iterator
from itertools import product

import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from .exif import EMBEDDED_JPEG, MARK, as_block
from .raster import Block, Raster

END = b"\xff\xd9"
MAX_SEGMENT = 65533  # bytes of content

_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")  # but not a restart, which belongs to its scan
_SCAN, _APP0, _APP13, _ADOBE, _COMMENT = 0xDA, 0xE0, 0xED, 0xEE, 0xFE
_PHOTOSHOP = b"Photoshop 3.0\0"
_THUMBNAIL_RESOURCES = (b"\x04\x09", b"\x04\x0c")
# Pillow writes the first four. The others hold or index further pictures.
_NOT_COPIED = (b"JFIF\0", MARK, b"http://ns.adobe.com/xap/", b"ICC_PROFILE\0", b"JFXX", b"MPF\0", b"FPXR")
_NOT_KEPT = {
    b"http://ns.adobe.com/xmp/extension/": "extended XMP",
    b"urn:iso:std:iso:ts:21496": "gain map",
    b"JP": "content credentials",  # their signature covers the old pixels
}
_FILLER = b"".join(bytes([*range(1, 255), 0xFF, restart]) for restart in range(0xD0, 0xD8))


def check_complete(data: bytes, image: Image.Image) -> None:
    """Raise if a scan ends early, which libjpeg fills with grey. Only then do bytes after a scan matter."""
    if END not in data[data.rfind(bytes([0xFF, _SCAN])) :] and not _has_every_scan(data, image):
        raise ValueError("its data ends before its last scan")
    corner = np.ravel(image.getpixel((image.width - 1, image.height - 1)) or 0)
    if data.endswith(END) and not set(corner) <= {127, 128}:
        return
    data = data.rstrip(b"\0") if data.endswith(bytes(64)) else data  # a download that was cut short
    padded = b"".join(segment + _FILLER * (segment[1] == _SCAN) for segment in _segments(data))
    with Image.open(io.BytesIO(data[:2] + padded + END), formats=["JPEG"]) as other:
        if other.tobytes() != image.tobytes():
            raise ValueError("its data ends before its last row")


def _has_every_scan(data: bytes, image: Image.Image) -> bool:
    """Whether each channel has all 64 coefficients to their last bit. A progressive file sends parts."""
    sent: set[tuple[int, int]] = set()
    for scan in (segment for segment in _segments(data) if segment[1] == _SCAN):
        end = 5 + 2 * scan[4]
        first, last, bits = scan[end : end + 3] if image.info.get("progressive") else (0, 63, 0)
        sent.update(product(scan[5:end:2], range(first, last + 1)) if bits & 15 == 0 else ())
    return len(sent) == 64 * len(image.getbands())


def blocks(data: bytes, notes: list[str]) -> list[Block]:
    """The comments and application segments that a result can take over, known or not."""
    found, resources = [], b""
    parts = [(segment[1], segment[4:]) for segment in _segments(data) if _is_metadata(segment)]
    parts = [part for part in parts if not part[1].startswith(_NOT_COPIED)]
    with_preview = {marker for marker, content in parts if EMBEDDED_JPEG.search(content)}
    for marker, content in parts:
        lost = [name for mark, name in _NOT_KEPT.items() if content.startswith(mark)]
        if marker == _COMMENT:
            found.append(Block("comment", _segment(marker, content), content.decode(errors="replace")))
        elif content.startswith(_PHOTOSHOP):
            resources += content.removeprefix(_PHOTOSHOP)
        elif lost:
            notes += {f"the JPEG's {lost[0]} cannot be kept"} - set(notes)
        elif marker not in with_preview:
            found.append(Block(f"APP{marker - _APP0} segment", _segment(marker, content)))
    resources, room = without_thumbnails(resources), MAX_SEGMENT - len(_PHOTOSHOP)
    pieces = (resources[start : start + room] for start in range(0, len(resources), room))
    return found + [Block("IPTC", _segment(_APP13, _PHOTOSHOP + piece)) for piece in pieces]


def without_thumbnails(resources: bytes) -> bytes:
    """Photoshop's resources, among them IPTC. Each has a mark, a number, a name and a size, evenly padded."""
    kept, start = b"", 0
    while start + 12 <= len(resources):
        size_at = start + 6 + (resources[start + 6] + 2 & ~1)
        end = size_at + 4 + (int.from_bytes(resources[size_at : size_at + 4]) + 1 & ~1)
        kept += resources[start:end] * (resources[start + 4 : start + 6] not in _THUMBNAIL_RESOURCES)
        start = end
    return kept


def with_coded_pixels(written: bytes, raster: Raster) -> bytes:
    """The metadata of the JPEG `written`, around the scans of the raster's source, which lie as they did."""
    assert raster.source is not None
    parts = [part for part in _segments(written) if _is_metadata(part) and part[4:9] != b"JFIF\0"]
    if (orientation := raster.options["orientation"]) != 1:
        tags = dict(raster.exif) | {Base.Orientation: orientation}
        exif = _segment(_APP0 + 1, MARK + (raster.options.get("stored_exif") or as_block(tags)))
        parts = [exif, *(part for part in parts if not part[4:].startswith(MARK))]
    old = list(_segments(raster.source))
    # The decoder tells the colour coding from the JFIF segment, which may end in a thumbnail.
    jfif = [_segment(_APP0, part[4:16] + bytes(2)) for part in old if part[4:9] == b"JFIF\0"]
    return b"".join([written[:2], *jfif[:1], *parts, *(part for part in old if not _is_metadata(part)), END])


def _segments(data: bytes) -> Iterator[bytes]:
    """Those of the first picture, each with its marker and its length. A scan includes its coded data."""
    end = 2
    while (marker := _MARKER.search(data, end)) and marker[0] != END:
        end = marker.end() + int.from_bytes(data[marker.end() : marker.end() + 2])
        if marker[0][1] == _SCAN:
            end = following.start() if (following := _MARKER.search(data, end)) else len(data)
        yield data[marker.start() : end]


def _is_metadata(segment: bytes) -> bool:
    """Adobe's segment is none, since it says how the colours are coded."""
    return segment[1] >= _APP0 and not (segment[1] == _ADOBE and segment[4:9] == b"Adobe")


def _segment(marker: int, content: bytes) -> bytes:
    return bytes([0xFF, marker]) + (len(content) + 2).to_bytes(2) + content
