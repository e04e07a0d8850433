"""TIFF, and the camera raw files that are built on it."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from .decode_pillow import decode_with_pillow
from .decoding import Refusal, check_size, import_extra, page_notes
from .exif import portable_exif, turn_upright
from .formats import named_raw
from .raster import Raster


def decode_tiff(path: Path, format: str, max_megapixels: float) -> Raster:
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        page: Any = tiff.pages.first
        mosaic = any(
            getattr(part, "photometric", 0) in (32803, 34892) for part in [page, *(page.pages or [])]
        )
        if mosaic or page.is_dng or (named_raw(path) and "Make" in page.tags):
            return decode_raw(path, "RAW", max_megapixels)
        check_size(page.imagewidth, page.imagelength * page.imagedepth, max_megapixels)
        kind = getattr(page.photometric, "name", "unknown")
        if "PhotometricInterpretation" not in page.tags or (kind, page.samplesperpixel) == ("MINISBLACK", 3):
            kind = "RGB" if page.samplesperpixel > 2 else "MINISBLACK"
        channels = {"MINISBLACK": 1, "MINISWHITE": 1, "RGB": 3}.get(kind)
        if channels is None and page.bitspersample == 8:
            return decode_with_pillow(path, format, max_megapixels)
        if kind == "PALETTE":
            channels = 1
        if channels is None or page.samplesperpixel > channels + 1 or page.dtype.kind not in "biuf":
            raise Refusal(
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
            notes=page_notes(pages),
        )


def decode_raw(path: Path, format: str, max_megapixels: float) -> Raster:
    rawpy = import_extra("rawpy", "raw", "camera raw")
    with path.open("rb") as file, rawpy.RawPy() as raw:
        raw.open_buffer(file)
        check_size(raw.sizes.width, raw.sizes.height, max_megapixels)
        # Brightening would clip the highlights, and the gamma is sRGB's.
        samples = raw.postprocess(use_camera_wb=True, no_auto_bright=True, gamma=(2.4, 12.92), output_bps=16)
    notes = ["camera raw was developed to 16-bit sRGB with the camera's white balance"]
    return Raster.split(samples, format, exif=_container_exif(path)[0], notes=notes)


def _container_exif(path: Path) -> tuple[Image.Exif, int]:
    """The EXIF of a file laid out as a TIFF, whether or not Pillow knows its pixels."""
    with path.open("rb") as file:

        def load() -> Image.Exif:
            exif = Image.Exif()
            exif.load_from_fp(file)
            return exif

        return portable_exif(load)
