"""A MakerNote holds offsets from the start of the EXIF block, so it must stay where it was in that."""

import struct
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD, Base

from ..interruptions import ignoring_damage

_MARK = b"Exif\0\0"
_STAND_IN = b"MakerNote"
_SELF_CONTAINED = (b"Nikon\0\2", b"OLYMPUS\0", b"OM SYSTEM", b"FUJIFILM", b"Apple iOS", b"PENTAX \0")


def is_movable(note: Any) -> bool:
    """Some makers count from the note's own start."""
    return isinstance(note, bytes) and note.startswith(_SELF_CONTAINED)


def maker_note_place(block: bytes | None) -> dict[str, Any]:
    """The options that `exif_block` needs, from the block that was read."""
    with ignoring_damage():
        data = (block or b"").removeprefix(_MARK)
        order = "<" if data.startswith(b"II") else ">"
        return {"maker_note": (order, struct.unpack_from(f"{order}I", data, _note_entry(data, order) + 8)[0])}
    return {}


def exif_block(exif: Image.Exif, place: tuple[str, int] | None) -> bytes:
    """The tags as bytes. With a `place`, a byte order and an offset, the note goes there and they follow."""
    note = exif.get(IFD.Exif, {}).get(Base.MakerNote)
    if place is None or place[1] < 8 or not isinstance(note, bytes) or len(note) <= 4:
        return exif.tobytes()
    (order, offset), tags = place, Image.Exif()
    tags.update(exif)
    tags.endian, tags[IFD.Exif] = order, exif[IFD.Exif] | {Base.MakerNote: _STAND_IN}
    start = offset + len(note) + (offset + len(note)) % 2
    laid_out = tags.tobytes(start).removeprefix(_MARK)
    head = laid_out[:4] + struct.pack(f"{order}I", start)
    data = bytearray((head.ljust(offset, b"\0") + note).ljust(start, b"\0") + laid_out[8:])
    struct.pack_into(f"{order}HII", data, _note_entry(data, order) + 2, 7, len(note), offset)
    return _MARK + bytes(data)


def _note_entry(data: bytes | bytearray, order: str) -> int:
    entry = -4  # so that the header's pointer is read as an entry's value
    for tag in (IFD.Exif, Base.MakerNote):
        (directory,) = struct.unpack_from(f"{order}I", data, entry + 8)
        (count,) = struct.unpack_from(f"{order}H", data, directory)
        entries = range(directory + 2, directory + 2 + 12 * count, 12)
        entry = {struct.unpack_from(f"{order}H", data, start)[0]: start for start in entries}[tag]
    return entry
