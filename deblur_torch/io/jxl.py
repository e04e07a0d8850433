"""JPEG XL. imagecodecs gives its pixels alone, so the size and the metadata are read here."""

from pathlib import Path

import numpy as np

from ..interruptions import ignoring_damage
from .decoding import check_size, to_sixteen_bits
from .exif import carried_exif
from .heif import boxes
from .raster import Raster
from .xmp import carried_xmp

_MAX_METADATA = 2**24  # bytes, unpacked
_RATIOS = ((1, 1), (6, 5), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))


def decode_jxl(path: Path, format: str, max_megapixels: float) -> Raster:
    import imagecodecs

    data, parts = path.read_bytes(), dict[bytes, bytes]()
    for kind, start, end in () if data.startswith(b"\xff\x0a") else boxes(data):
        kind, start = (data[start : start + 4] + b" packed", start + 4) if kind == b"brob" else (kind, start)
        parts.setdefault(kind, data[start:end])
    width, height, depth = _header(parts.get(b"jxlc") or parts.get(b"jxlp", b"")[4:] or data)
    check_size(width, height, max_megapixels)
    samples = imagecodecs.jpegxl_decode(data, index=0)
    samples = to_sixteen_bits(samples, 2**depth - 1) if samples.dtype == np.uint16 else samples
    notes = ["the colour space of a JPEG XL is not read, so the result is taken as sRGB"]
    raster = Raster.split(samples, format, notes=notes)
    for kind in (b"Exif", b"xml "):
        if packed := parts.get(kind + b" packed"):
            with ignoring_damage():
                parts[kind] = bytes(imagecodecs.brotli_decode(packed, out=_MAX_METADATA))
    if exif := parts.get(b"Exif"):
        raster.exif_block = carried_exif(exif[4 + int.from_bytes(exif[:4]) :], notes)
    raster.xmp = carried_xmp(parts.get(b"xml "), notes)
    return raster


def _header(codestream: bytes) -> tuple[int, int, int]:
    """Width, height and bits a sample (ISO/IEC 18181-1). Behind a preview or an animation, 16 are assumed."""
    bits = iter(np.unpackbits(np.frombuffer(codestream[2:16], np.uint8), bitorder="little").tolist())

    def number(length: int) -> int:
        return sum(next(bits) << place for place in range(length))

    def side(is_small: int) -> int:
        return 8 * (number(5) + 1) if is_small else number((9, 13, 18, 30)[number(2)]) + 1

    height = side(is_small := number(1))
    across, down = _RATIOS[(ratio := number(3)) - 1]
    width = height * across // down if ratio else side(is_small)
    if number(1) or (number(1) and number(6) >> 3) or number(1):  # defaults; further fields; floats
        return width, height, 16
    return width, height, (8, 10, 12, 0)[number(2)] or number(6) + 1
