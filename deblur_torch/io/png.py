"""PNG's chunks. Pillow cannot write 16-bit colour, and imagecodecs writes no metadata."""

import struct
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL.PngImagePlugin import putchunk

from .exif import EMBEDDED_JPEG
from .raster import Block, Raster

COLOUR_CHUNKS = ("gAMA", "cHRM", "sRGB", "cICP", "mDCV", "cLLI")

_END_OF_HEADER = 33
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_XMP, _EXIF_AS_TEXT = "XML:com.adobe.xmp", ("Raw profile type exif", "Raw profile type APP1")
_NOT_COPIED = (
    *("iCCP", "eXIf", "pHYs", _XMP, *_EXIF_AS_TEXT),  # written from the raster's own fields
    *("tRNS", "bKGD", "sBIT", "hIST", "sPLT", "iDOT"),  # about the old samples and their palette
    *("acTL", "fcTL", "fdAT", "prVW", "mkBF", "mkBS", "mkBT", "mkTS"),  # further frames, previews and layers
)


def blocks(data: bytes, info: Mapping[Any, Any], notes: list[str]) -> list[Block]:
    """Every ancillary chunk that a result can take over, known or not. Text is named by its keyword."""
    found, start = [], _END_OF_HEADER
    while (kind := data[start + 4 : start + 8]).isalpha() and kind != b"IEND":
        end = start + 8 + int.from_bytes(data[start : start + 4])
        content, start = data[start + 8 : end] if kind[:1].islower() else None, end + 4
        if kind in (b"caBX", b"dSIG"):
            notes += {"the PNG's signature cannot be kept, since it covers the old pixels"} - set(notes)
        elif content is not None:
            name = (content.partition(b"\0")[0] if kind in _TEXT else kind).decode("latin-1")
            profile = _raw_profile(info, name) or b""
            if name in _NOT_COPIED or b"\x89PNG" in content or EMBEDDED_JPEG.search(content):
                continue
            if EMBEDDED_JPEG.search(profile) or b":Thumbnails" in profile:
                notes.append(
                    f'the PNG\'s "{name}" is not kept, since it holds a thumbnail of the old picture'
                )
            else:
                found.append(Block(name, (kind, content), str(info.get(name, "")) if kind in _TEXT else ""))
    return found


def exif_in_text(info: Mapping[Any, Any]) -> bytes | None:
    return next(filter(None, (_raw_profile(info, name) for name in _EXIF_AS_TEXT)), None)


def _raw_profile(info: Mapping[Any, Any], name: str) -> bytes | None:
    """ImageMagick writes metadata as text: three lines of heading, and then hexadecimal digits."""
    with suppress(KeyError, ValueError):
        if name.startswith("Raw profile type"):
            return bytes.fromhex("".join(info[name].split("\n")[3:]))
    return None


def write_png(path: Path, raster: Raster) -> None:
    import imagecodecs

    chunks = [block.content for block in raster.blocks]
    if raster.profile:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(raster.profile)))
    if raster.cicp and b"cICP" not in dict(chunks):
        chunks.append((b"cICP", bytes([*raster.cicp, 0, 1])))  # RGB, over the full range
    if raster.exif_block:
        chunks.append((b"eXIf", raster.exif_block))
    if raster.xmp:
        chunks.append((b"iTXt", _XMP.encode() + bytes(5) + raster.xmp))
    if raster.dpi:
        chunks.append((b"pHYs", struct.pack(">IIB", *(round(value / 0.0254) for value in raster.dpi), 1)))
    data = memoryview(imagecodecs.png_encode(raster.joined(), level=1, filter=imagecodecs.PNG.FILTER.SUB))
    with path.open("wb") as file:
        file.write(data[:_END_OF_HEADER])
        for kind, content in chunks:
            putchunk(file, kind, content)
        file.write(data[_END_OF_HEADER:])
