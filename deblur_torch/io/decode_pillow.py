"""The formats that Pillow opens, at full depth: on its own it reads deep colour as 8 bits."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from ..interruptions import ignoring_damage
from . import heif, jpeg, png
from .decoding import check_size, page_notes, to_sixteen_bits
from .exif import carried_exif, parse_exif, turn_upright, without_previews
from .raster import Block, Raster
from .xmp import carried_xmp


def decode_with_pillow(path: Path, format: str, max_megapixels: float) -> Raster:
    with Image.open(path, formats=[format]) as image:
        check_size(*image.size, max_megapixels)
    data = path.read_bytes()
    if format == "AVIF":
        heif.check_complete(data)
    elif format == "PNG" and data.endswith(bytes(16)) and b"IEND" not in data:
        raise ValueError("its data ends early")  # Pillow would decode the zeros of a stopped download
    # Some cameras and transfers leave out a JPEG's end marker.
    with Image.open(io.BytesIO(data + jpeg.END if format == "JPEG" else data), formats=[format]) as image:
        notes, info = page_notes(getattr(image, "n_frames", 1)), image.info
        header = data[: image.tile[0].offset] if format == "PPM" else b""
        profile, samples = info.get("icc_profile"), _deep_samples(data, image)
        if samples is None:
            image.load()  # applies a TIFF's orientation, and drops that tag
            if image.mode in ("CMYK", "LAB"):
                notes.append(f"{image.mode} was converted to RGB")
                samples, profile = _to_srgb(image, profile)
            else:
                samples = _plain_samples(image)
        if format == "JPEG":
            jpeg.check_complete(data, image)
        orientation = 1
        with ignoring_damage():  # damaged EXIF costs its tags, never the photo
            orientation = int(image.getexif().get(Base.Orientation, 1))
    orientation = orientation if 1 <= orientation <= 8 else 1
    raster = Raster.split(turn_upright(samples, orientation), format, profile=profile, notes=notes)
    raster.exif_block = carried_exif(info.get("exif") or png.exif_in_text(info), notes)
    raster.xmp = carried_xmp(info.get("xmp"), notes)
    if (dpi := info.get("dpi")) and all(0 < float(value) < 1e8 for value in dpi):
        across, down = map(float, dpi)
        raster.dpi = (down, across) if orientation > 4 else (across, down)
    if format == "JPEG":
        raster.source, raster.blocks = data, jpeg.blocks(data, notes)
        raster.options = {"orientation": orientation} if image.mode != "CMYK" else {}
        stored = info["exif"] if raster.exif_block else b""
        if Base.Orientation in parse_exif(stored) and len(stored) <= jpeg.MAX_SEGMENT:
            raster.options["stored_exif"] = without_previews(stored)
    elif format == "PNG":
        raster.blocks = png.blocks(data, info, notes)
        cicp = dict(block.content for block in raster.blocks).get(b"cICP", b"")
        raster.cicp = heif.colour_space(cicp[0], cicp[1]) if len(cicp) == 4 else None
    elif format == "WEBP":
        raster.source, raster.options = data, {"lossless": b"VP8L" in data.partition(b"VP8 ")[0]}
    elif format == "AVIF":
        nclx = re.search(rb"colrnclx\0(.)\0(.)", data[:4096], re.DOTALL)
        raster.source = data
        raster.cicp = heif.colour_space(*map(ord, nclx.groups())) if nclx and not profile else None
    elif format in ("GIF", "PPM"):
        comment = info.get("comment", b"\n".join(re.findall(rb"# ?([^\r\n]*)", header)))
        raster.blocks = [Block("comment", comment, comment.decode(errors="replace"))] if comment else []
    return raster


def _plain_samples(image: Image.Image) -> np.ndarray:
    if image.mode == "F":
        return np.asarray(image)
    grey = image.mode in ("1", "L", "LA")
    if image.mode in ("P", "PA"):
        palette = np.reshape(image.getpalette() or [], (-1, 3))
        grey = bool((palette == palette[:, :1]).all()) and "icc_profile" not in image.info
    mode = ("L" if grey else "RGB") + ("A" if image.has_transparency_data else "")
    if image.mode == "P" and mode == "LA":
        image = image.convert("RGBA")
    return np.asarray(image if image.mode == mode else image.convert(mode))


def _to_srgb(image: Image.Image, profile: bytes | None) -> tuple[np.ndarray, bytes | None]:
    from PIL import ImageCms

    if profile and image.mode == "CMYK":
        srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB"))
        try:
            converted = ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB")
            return np.asarray(converted), srgb.tobytes()
        except (ImageCms.PyCMSError, OSError):
            pass  # ignore a profile that does not fit its image
    return np.asarray(image.convert("RGB")), None


def _deep_samples(data: bytes, image: Any) -> np.ndarray | None:
    """16-bit samples if the file has more than 8."""
    header = data[:4096]
    if image.format == "PNG" and header[24] == 16:
        import imagecodecs

        return imagecodecs.png_decode(data)
    if image.format == "AVIF" and (codec := re.search(rb"av1C\x81.(.)", header, re.DOTALL)):
        high_depth, twelve_bits = codec[1][0] & 0x40, codec[1][0] & 0x20
        if high_depth:
            import imagecodecs

            samples = imagecodecs.avif_decode(data, index=0)
            return to_sixteen_bits(samples, 4095 if twelve_bits else 1023)
    if image.format == "PPM" and image.mode in ("I", "RGB"):
        codec_name, _, offset, arguments = image.tile[0]
        white = arguments[-1] if codec_name != "raw" else 65535 if image.mode == "I" else 255
        if white > 255:
            data = data[offset:]
            plain = codec_name == "ppm_plain"
            shape = (image.height, image.width, len(image.getbands()))
            size = int(np.prod(shape))
            flat = np.array(data.split()[:size], np.uint16) if plain else np.frombuffer(data, ">u2", size)
            return to_sixteen_bits(flat.reshape(shape), white)
    return None
