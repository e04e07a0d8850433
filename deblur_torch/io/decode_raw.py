"""Camera raw files, and their EXIF, which each maker keeps in a place of its own."""

import struct
from pathlib import Path

from PIL import Image
from PIL.ExifTags import IFD, Base

from ..interruptions import ignoring_damage
from .decoding import check_size, import_extra
from .exif import COLOUR_TAGS, DESCRIPTIVE_TAGS, as_block, carried_exif, parse_exif, with_directories
from .formats import read_header
from .raster import Raster

_HEAD = 8 << 20  # bytes; the tags come before the pixels


def decode_raw(path: Path, format: str, max_megapixels: float) -> Raster:
    rawpy = import_extra("rawpy", "raw", "camera raw")
    with path.open("rb") as file, rawpy.RawPy() as raw:
        raw.open_buffer(file)
        check_size(raw.sizes.width, raw.sizes.height, max_megapixels)
        # Brightening, or taking the brightest pixel as white, would change the exposure. The gamma is sRGB's.
        samples = raw.postprocess(
            use_camera_wb=True, no_auto_bright=True, adjust_maximum_thr=0.0, gamma=(2.4, 12.92), output_bps=16
        )
    notes = ["camera raw was developed to 16-bit sRGB with the camera's white balance"]
    return Raster.split(samples, format, exif_block=container_exif(path, as_srgb=True), notes=notes)


def container_exif(path: Path, as_srgb: bool = False) -> bytes:
    """An EXIF block from the tags of a TIFF or a raw file, whether or not Pillow knows its pixels.

    If the pixels were developed `as_srgb`, the tags that name the camera's colour space go.
    """
    with ignoring_damage(), path.open("rb") as file:
        if read_header(path, 4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            (exif := Image.Exif()).load_from_fp(file)
        else:
            exif = _makers_exif(file.read(_HEAD))
        exif = with_directories(exif)
        if as_srgb and IFD.Exif in exif:
            own = {
                tag: value for tag, value in exif[IFD.Exif].items() if tag not in (Base.Gamma, IFD.Interop)
            }
            exif[IFD.Exif] = own | {Base.ColorSpace: 1}
        wanted = (Base.Orientation, *DESCRIPTIVE_TAGS, *(() if as_srgb else COLOUR_TAGS))
        return carried_exif(as_block({tag: exif[tag] for tag in wanted if tag in exif}), [])
    return b""


def _makers_exif(head: bytes) -> Image.Exif:
    if head.startswith(b"FUJIFILM"):  # RAF: in its preview, a JPEG
        (preview,) = struct.unpack_from(">I", head, 84)
        return parse_exif(head[head.index(b"Exif\0\0", preview) :])
    if head[4:11] == b"ftypcrx":  # CR3: each directory is a TIFF of its own, in a box
        exif = parse_exif(head[head.index(b"CMT1") + 4 :])
        for box, directory in ((b"CMT2", IFD.Exif), (b"CMT4", IFD.GPSInfo)):
            if box in head:
                exif[directory] = dict(parse_exif(head[head.index(box) + 4 :]))
        return exif
    # ORF and RW2: a TIFF under another signature.
    return parse_exif((b"II*\0" if head.startswith(b"II") else b"MM\0*") + head[4:])
