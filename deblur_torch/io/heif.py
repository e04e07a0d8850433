"""HEIC, and the boxes of ISO base media files, which AVIF and JPEG XL use too."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .decoding import check_size, import_extra, page_notes
from .exif import MARK, carried_exif
from .raster import Block, Raster
from .xmp import carried_xmp

_MAX_PADDING = 256  # bytes; metadata may end in some zeros
_OPTIONS = (
    *("bit_depth", "chroma", "nclx_profile", "pixel_aspect_ratio"),
    *("content_light_level", "mastering_display_colour_volume", "ambient_viewing_environment"),
)


def decode_heif(path: Path, format: str, max_megapixels: float) -> Raster:
    pillow_heif, data = import_extra("pillow_heif", "heic", "HEIC"), path.read_bytes()
    heif = pillow_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False)
    check_size(heif.size[0], heif.size[1], max_megapixels)
    check_complete(data)
    info, notes = heif.info, page_notes(len(heif), heif.primary_index)
    raster = Raster.split(np.array(heif), format, profile=info.get("icc_profile"), source=data, notes=notes)
    # libheif has turned the image already; the EXIF orientation only repeats what it did.
    raster.exif_block = carried_exif(info.get("exif"), notes)
    raster.xmp = carried_xmp(info.get("xmp"), notes)
    raster.blocks = [Block(f"{item['type'].strip()} item", item) for item in info.get("metadata", [])]
    raster.options = {key: info[key] for key in _OPTIONS if key in info}
    raster.options["premultiplied"] = heif.premultiplied_alpha
    if (nclx := info.get("nclx_profile")) and not raster.profile:
        raster.cicp = colour_space(nclx["color_primaries"], nclx["transfer_characteristics"])
    return raster


def write_heif(path: Path, raster: Raster, quality: int) -> None:
    pillow_heif, samples = import_extra("pillow_heif", "heic", "HEIC"), raster.joined()
    mode = "RGB" if raster.colour.shape[-1] == 3 else "L"
    mode += "" if raster.alpha is None else "a" if raster.options.get("premultiplied") else "A"
    mode += ";16" if samples.dtype == np.uint16 else ""
    heif = pillow_heif.from_bytes(mode, (samples.shape[1], samples.shape[0]), samples.tobytes())
    if raster.cicp:
        names = ("color_primaries", "transfer_characteristics", "matrix_coefficients", "full_range_flag")
        heif.info["nclx_profile"] = dict(zip(names, (*raster.cicp, 6, 1), strict=True))  # BT.601's YCbCr
    heif.info.update(raster.options, icc_profile=raster.profile, xmp=raster.xmp)
    heif.info["exif"] = MARK + raster.exif_block if raster.exif_block else None
    heif.info["metadata"] = [block.content for block in raster.blocks]
    with path.open("wb") as file:
        heif.save(
            file, quality=quality, chroma=raster.options.get("chroma"), enc_params={"preset": "ultrafast"}
        )


def check_complete(data: bytes) -> None:
    """Raise if the coded data is cut, or ends in a stopped download's zeros. Decoders fill the rest in."""
    for kind, start, end in boxes(data):
        zeros = bytes(max(_MAX_PADDING, (end - start) // 20))
        if kind == b"mdat" and (end > len(data) or data.endswith(zeros, start, end)):
            raise ValueError("its data ends early")


def colour_space(primaries: int, transfer: int) -> tuple[int, int] | None:
    """None for the codes of ITU-T H.273 that viewers show as sRGB. 2 stands for unspecified."""
    if primaries in (1, 2) and transfer in (1, 2, 6, 13):
        return None
    return 1 if primaries == 2 else primaries, 13 if transfer == 2 else transfer


def boxes(data: bytes) -> Iterator[tuple[bytes, int, int]]:
    """The kind of each outermost box, and where its content starts and ends."""
    start = 0
    while start + 8 <= len(data):
        size, heading = int.from_bytes(data[start : start + 4]), 8
        if size == 1:
            size, heading = int.from_bytes(data[start + 8 : start + 16]), 16
        end = start + size if size else len(data)
        yield data[start + 4 : start + 8], start + heading, end
        start = end
