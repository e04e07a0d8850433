"""Decode each format at its full depth. Pillow alone would read deep colour as 8 bits."""

import importlib
import io
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from PIL import Image

from .exif import portable_exif, turn_upright
from .formats import SUFFIXES, identify, read_header
from .raster import Raster


class _Refusal(ValueError):
    """A complaint of our own, as against a library's."""


def decode(path: Path, max_megapixels: float) -> Raster:
    """The first image in a file. One larger than `max_megapixels` is refused from its header."""
    format = identify(path) or ("RAW" if _named_raw(path) else None)
    if not read_header(path):
        raise ValueError(f"cannot read {path}: the file is empty")
    if format is None:
        known = "JPEG, PNG, TIFF, WebP, AVIF, HEIC, BMP, GIF, PNM or camera raw"
        raise ValueError(f"cannot read {path}: it is not an image in a known format ({known})")
    decoder = {"TIFF": _decode_tiff, "HEIF": _decode_heif, "RAW": _decode_raw}.get(format, _decode_common)
    try:
        with _quiet_libraries():
            return decoder(path, format, max_megapixels)
    except _Refusal as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # each codec has errors of its own
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(
            f"cannot read {path}: the {format} file is truncated or damaged ({cause})"
        ) from error


@contextmanager
def _quiet_libraries() -> Iterator[None]:
    """Our size limit stands in for Pillow's, and our one line for the codecs' many."""
    loggers = [logging.getLogger(name) for name in ("tifffile", "imagecodecs", "PIL")]
    levels, limit = [logger.level for logger in loggers], Image.MAX_IMAGE_PIXELS
    Image.MAX_IMAGE_PIXELS = None
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        Image.MAX_IMAGE_PIXELS = limit
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _check_size(width: int, height: int, max_megapixels: float) -> None:
    if width * height > max_megapixels * 1e6:
        raise _Refusal(
            f"{width}×{height} is {width * height / 1e6:.4g} megapixels, over the limit of {max_megapixels:g}"
            " (for photos, task.max_megapixels raises it)"
        )
    if width * height == 0:
        raise _Refusal("the image has no pixels")


def _import_extra(module: str, extra: str, what: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise _Refusal(f"{what} needs an extra: pip install 'deblur-torch[{extra}]'") from None


def _named_raw(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES["RAW"]


def _page_notes(count: int, used: int = 0) -> list[str]:
    return [f"the file has {count} pages or frames: page {used + 1} was used"] if count > 1 else []


def _decode_common(path: Path, format: str, max_megapixels: float) -> Raster:
    # Given a name rather than a file, Pillow maps some files, and misreads turned ones.
    with path.open("rb") as file, Image.open(file, formats=[format]) as image:
        _check_size(*image.size, max_megapixels)
        notes = _page_notes(getattr(image, "n_frames", 1))
        profile, samples = image.info.get("icc_profile"), _deep_samples(path, image)
        if samples is None:
            image.load()  # applies a TIFF's orientation, and drops that tag
            if image.mode in ("CMYK", "LAB"):
                notes.append(f"{image.mode} was converted to RGB")
                samples, profile = _to_srgb(image, profile)
            else:
                samples = _plain_samples(image)
        exif, orientation = portable_exif(image.getexif)
        dpi = image.info.get("dpi")
    raster = Raster.split(turn_upright(samples, orientation), format, profile=profile, exif=exif, notes=notes)
    if dpi and all(0 < float(value) < 1e8 for value in dpi):
        across, down = float(dpi[0]), float(dpi[1])
        raster.dpi = (down, across) if orientation in (5, 6, 7, 8) else (across, down)
    if format == "WEBP":
        raster.options["lossless"] = _is_lossless_webp(path)
    return raster


def _plain_samples(image: Image.Image) -> np.ndarray:
    if image.mode == "F":
        return np.asarray(image)
    grey = image.mode in ("1", "L", "LA")
    if image.mode in ("P", "PA"):
        palette = np.reshape(image.getpalette() or [], (-1, 3))
        grey = bool((palette == palette[:, :1]).all())
    mode = ("L" if grey else "RGB") + ("A" if image.has_transparency_data else "")
    if image.mode == "P" and mode == "LA":
        image = image.convert("RGBA")
    return np.asarray(image if image.mode == mode else image.convert(mode))


def _to_srgb(image: Image.Image, profile: bytes | None) -> tuple[np.ndarray, bytes | None]:
    from PIL import ImageCms

    if profile and image.mode == "CMYK":
        srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB"))
        try:
            converted = ImageCms.profileToProfile(
                image, ImageCms.ImageCmsProfile(io.BytesIO(profile)), srgb, outputMode="RGB"
            )
            return np.asarray(converted), srgb.tobytes()
        except (ImageCms.PyCMSError, OSError):
            pass  # a profile that does not fit its image is no worse than none
    return np.asarray(image.convert("RGB")), None


def _deep_samples(path: Path, image: Any) -> np.ndarray | None:
    """16-bit samples if the file has more than 8."""
    header = read_header(path, 4096)
    if image.format == "PNG" and header[24] == 16:
        import imagecodecs

        return imagecodecs.png_decode(path.read_bytes())
    if image.format == "AVIF" and (codec := re.search(rb"av1C\x81.(.)", header, re.DOTALL)):
        high_depth, twelve_bits = codec[1][0] & 0x40, codec[1][0] & 0x20
        if high_depth:
            import imagecodecs

            samples = imagecodecs.avif_decode(path.read_bytes(), index=0)
            return _widen(samples, 4095 if twelve_bits else 1023)
    if image.format == "PPM" and image.mode in ("I", "RGB"):
        codec_name, _, offset, arguments = image.tile[0]
        white = arguments[-1] if codec_name != "raw" else 65535 if image.mode == "I" else 255
        if white > 255:
            data = path.read_bytes()[offset:]
            plain = codec_name == "ppm_plain"
            shape = (image.height, image.width, len(image.getbands()))
            size = int(np.prod(shape))
            flat = np.array(data.split()[:size], np.uint16) if plain else np.frombuffer(data, ">u2", size)
            return _widen(flat.reshape(shape), white)
    return None


def _widen(samples: np.ndarray, white: int) -> np.ndarray:
    if white == 65535:
        return samples
    return np.rint(np.arange(65536) * (65535 / white)).clip(0, 65535).astype(np.uint16)[samples]


def _is_lossless_webp(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(12)
        while len(chunk := file.read(8)) == 8 and not chunk.startswith(b"VP8 "):
            if chunk.startswith(b"VP8L"):
                return True
            size = int.from_bytes(chunk[4:], "little")
            file.seek(size + size % 2, io.SEEK_CUR)
    return False


def _container_exif(path: Path) -> tuple[Image.Exif, int]:
    """The EXIF of a file laid out as a TIFF, whether or not Pillow knows its pixels."""
    with path.open("rb") as file:

        def load() -> Image.Exif:
            exif = Image.Exif()
            exif.load_from_fp(file)
            return exif

        return portable_exif(load)


def _decode_tiff(path: Path, format: str, max_megapixels: float) -> Raster:
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        page: Any = tiff.pages.first
        mosaic = any(
            getattr(part, "photometric", 0) in (32803, 34892) for part in [page, *(page.pages or [])]
        )
        if mosaic or page.is_dng or (_named_raw(path) and "Make" in page.tags):
            return _decode_raw(path, "RAW", max_megapixels)
        _check_size(page.imagewidth, page.imagelength * page.imagedepth, max_megapixels)
        kind = getattr(page.photometric, "name", "unknown")
        channels = {"MINISBLACK": 1, "MINISWHITE": 1, "RGB": 3}.get(kind)
        if channels is None and page.bitspersample == 8:
            return _decode_common(path, format, max_megapixels)
        if kind == "PALETTE":
            channels = 1
        if channels is None or page.samplesperpixel > channels + 1 or page.dtype.kind not in "biuf":
            raise _Refusal(
                f"it has {page.samplesperpixel} {kind} channels of {page.dtype}: "
                "expected grey or RGB, with or without alpha"
            )
        # (planes, depth, height, width, interleaved samples)
        samples = np.moveaxis(page.asarray(squeeze=False)[:, 0], 0, -1)
        samples = samples.reshape(page.imagelength, page.imagewidth, -1)
        if kind == "PALETTE":
            samples = (page.colormap.T >> 8).astype(np.uint8)[samples[..., 0].astype(np.intp)]
        elif page.bitspersample < 8:
            samples = samples.astype(np.uint8) * np.uint8(255 // (2**page.bitspersample - 1))
        if kind == "MINISWHITE" and samples.dtype.kind == "u":
            samples[..., 0] = (2 ** max(page.bitspersample, 8) - 1) - samples[..., 0]
        pages = max(len(tiff.pages), page.imagedepth, (tiff.imagej_metadata or {}).get("images", 1))
        exif, _ = _container_exif(path)
        return Raster.split(
            turn_upright(samples, page.tags.valueof("Orientation", 1)),
            format,
            profile=page.iccprofile,
            exif=exif,
            options={"premultiplied": page.extrasamples[:1] == (1,)},
            notes=_page_notes(pages),
        )


def _decode_heif(path: Path, format: str, max_megapixels: float) -> Raster:
    pillow_heif = _import_extra("pillow_heif", "heic", "HEIC")
    with path.open("rb") as file:
        heif = pillow_heif.open_heif(file, convert_hdr_to_8bit=False)
    _check_size(*heif.size, max_megapixels)

    def load() -> Image.Exif:
        exif = Image.Exif()
        exif.load(heif.info.get("exif") or b"")
        return exif

    # libheif has turned the image already; the EXIF orientation only repeats what it did.
    return Raster.split(
        np.array(heif),
        format,
        profile=heif.info.get("icc_profile"),
        exif=portable_exif(load)[0],
        options={key: heif.info[key] for key in ("bit_depth", "nclx_profile") if key in heif.info},
        notes=_page_notes(len(heif), heif.primary_index),
    )


def _decode_raw(path: Path, format: str, max_megapixels: float) -> Raster:
    rawpy = _import_extra("rawpy", "raw", "camera raw")
    with path.open("rb") as file, rawpy.RawPy() as raw:
        raw.open_buffer(file)
        _check_size(raw.sizes.width, raw.sizes.height, max_megapixels)
        # Brightening would clip the highlights, and the gamma is sRGB's.
        samples = raw.postprocess(use_camera_wb=True, no_auto_bright=True, gamma=(2.4, 12.92), output_bps=16)
    notes = ["camera raw was developed to 16-bit sRGB with the camera's white balance"]
    return Raster.split(samples, format, exif=_container_exif(path)[0], notes=notes)
