"""Photos in and out, with everything but their sharpness kept."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..ops.filling import filled
from ..ops.windows import CLIPPED
from .atomic import atomic_write
from .decoders import decode
from .encoders import encode, output_format
from .levels import Levels, fitted_levels, nominal_levels
from .limits import MAX_MEGAPIXELS
from .missing import known_pixels
from .raster import Raster
from .xmp import xmp_for

_BAND_ROWS = 64  # converting band by band needs no temporary of the image's size


@dataclass(frozen=True)
class Photo:
    """`pixels` is float32 (C, H, W), upright, with 1 or 3 channels and `levels` mapped to 0 and 1.

    `known` (H, W) is false where the file has no value and `pixels` a fill, or None if it has them all.
    """

    pixels: Tensor
    levels: Levels
    raster: Raster
    known: Tensor | None = None


def read_image(
    path: str | Path,
    *,
    fit_levels: bool = False,
    max_megapixels: float = MAX_MEGAPIXELS,
    incomplete: bool = False,
) -> Photo:
    """Read a file of any supported format, whatever its extension. Of a stack, this is the first plane.

    Integers run over their type's range and floats are taken as they are, so that two files can be compared.
    `fit_levels` instead brings dim data, and floats on another scale, to 0..1. A larger image than
    `max_megapixels` is refused from its header. An `incomplete` one may have missing pixels.
    """
    raster = decode(Path(path), max_megapixels)
    if incomplete:
        return as_photo(raster, fit_levels, known_pixels(raster))
    samples = raster.planes()
    if samples.dtype.kind == "f" and not np.isfinite([samples.min(), samples.max()]).all():
        raise ValueError(f"{path} has pixels that are NaN or infinite: replace them first")
    return as_photo(raster, fit_levels)


def read_mask(path: str | Path, max_megapixels: float = MAX_MEGAPIXELS) -> Tensor:
    """(H, W) from 0 to 1: a picture's alpha if that varies, and otherwise its brightness."""
    raster = read_image(path, max_megapixels=max_megapixels).raster
    values = raster.alpha if raster.alpha is not None and np.ptp(raster.alpha) else raster.colour.max(-1)
    return torch.from_numpy(values.astype(np.float32).clip(0) / max(float(values.max()), 1e-12))


def as_photo(raster: Raster, fit_levels: bool, known: np.ndarray | None = None) -> Photo:
    samples = raster.colour
    if known is not None:  # so that no missing value sets the levels
        samples = np.where(known[..., None], samples, samples[np.unravel_index(known.argmax(), known.shape)])
        samples = samples if known.any() else np.zeros_like(samples)
    levels = fitted_levels(samples) if fit_levels else nominal_levels(samples.dtype)
    height, width, channels = samples.shape
    pixels = np.empty((channels, height, width), np.float32)
    for top in range(0, height, _BAND_ROWS):
        band = samples[top : top + _BAND_ROWS].transpose(2, 0, 1).astype(_exact_type(samples.dtype))
        pixels[:, top : top + _BAND_ROWS] = (band - levels.black) / (levels.white - levels.black)
    if known is None:
        return Photo(torch.from_numpy(pixels), levels, raster)
    mask = torch.from_numpy(known)
    return Photo(filled(torch.from_numpy(pixels)[None], mask[None, None].float())[0], levels, raster, mask)


def eight_bit_photo(pixels: Tensor) -> Photo:
    """(C, H, W) pixels as an 8-bit PNG would hold them."""
    require_finite(pixels.detach().cpu().numpy())
    samples = pixels.detach().cpu().clamp(0, 1).mul(255).round().to(torch.uint8)
    raster = Raster(samples.permute(1, 2, 0).numpy(), "PNG")
    return Photo(samples / 255, nominal_levels(raster.colour.dtype), raster)


def write_image(path: str | Path, pixels: Tensor, like: Photo | None = None) -> None:
    """Write (C, H, W) pixels with the format, depth, scale and metadata of `like`, or as an 8-bit PNG."""
    like = like or eight_bit_photo(pixels)
    raster = replace(like.raster, colour=as_samples(pixels, like))
    if raster.stack is not None:  # one plane has no use for the stack's layout
        raster = replace(raster, stack=None, options={})
    write_raster(path, raster)


def write_raster(path: str | Path, raster: Raster) -> None:
    with atomic_write(path) as partial:
        encode(partial, raster)


def as_samples(pixels: Tensor, like: Photo) -> np.ndarray:
    """(H, W, C) of the type and on the scale of `like`. Only where that is not finite may they be."""
    dtype, levels = like.raster.colour.dtype, like.levels
    values = pixels.detach().cpu().numpy().transpose(1, 2, 0)
    samples = np.empty(values.shape, dtype)
    limits = _output_range(like)
    for top in range(0, len(values), _BAND_ROWS):
        band = values[top : top + _BAND_ROWS].astype(_exact_type(dtype))
        with np.errstate(all="ignore"):
            scaled = band * (levels.white - levels.black) + levels.black
        # An overflow of finite values is clipped below.
        require_finite(np.where(np.isnan(scaled), scaled, band), like.raster.colour[top : top + _BAND_ROWS])
        band = scaled
        samples[top : top + _BAND_ROWS] = (band if dtype.kind == "f" else np.rint(band)).clip(*limits)
    return (
        samples
        if like.known is None
        else np.where(like.known.numpy()[..., None], samples, like.raster.colour)
    )


def require_finite(result: np.ndarray, source: np.ndarray | None = None) -> None:
    """Raise if `result` is NaN or infinite, unless it is only at pixels where `source` (H, W, C) is too."""
    is_bad = ~np.isfinite(result)
    if is_bad.any() and source is not None and source.shape[:2] == result.shape[:2]:
        is_bad &= np.isfinite(source).all(-1, keepdims=True)
    if is_bad.any():
        raise ValueError(
            "the result has NaN or infinite pixels, so it is not written: look for extreme values"
            " in the input, the kernel, the settings and the weights"
        )


def in_format(photo: Photo, format: str) -> Photo:
    """`photo` as a file of `format` can hold it, with a note on what that costs."""
    raster, levels = photo.raster, photo.levels
    if format == output_format(raster):
        return photo
    if raster.stack is not None:
        raise ValueError(f"a stack is written as it came, in {raster.format}, and not in {format}")
    dtype, notes, alpha = raster.colour.dtype, list(raster.notes), raster.alpha
    colour, depths = raster.colour, (np.uint8, np.uint16) if format in ("PNG", "PPM") else (np.uint8,)
    if format not in ("TIFF", "FITS") and dtype not in depths:
        colour, levels = np.zeros(colour.shape, depths[-1]), nominal_levels(np.dtype(depths[-1]))
        if alpha is not None:
            alpha = np.rint(alpha / nominal_levels(dtype).white * levels.white).astype(colour.dtype)
        notes += [f"{format} cannot mark missing pixels, so they are black"] * (
            photo.known is not None and alpha is None
        )
        notes.append(f"{format} cannot hold {dtype}, so the result is scaled to {colour.dtype}")
    if alpha is not None and format in ("JPEG", "BMP", "PPM", "FITS"):
        alpha = None
        notes.append(f"{format} has no alpha, so that is left out")
    options = {key: value for key, value in raster.options.items() if key == "maker_note"}
    xmp = xmp_for(format, raster.xmp, notes)
    raster = replace(raster, colour=colour, alpha=alpha, format=format, options=options, notes=notes, xmp=xmp)
    return Photo(photo.pixels, levels, raster, photo.known)


def _output_range(like: Photo) -> tuple[float, float]:
    """Sharpening may lift a peak above white, unless the sensor had clipped there already."""
    samples, white = like.raster.colour, like.levels.white
    if samples.dtype.kind == "f":
        return float(np.finfo(samples.dtype).min), float(np.finfo(samples.dtype).max)
    limits = np.iinfo(samples.dtype)
    clipped = 0 < white < limits.max and samples.max() >= CLIPPED * white
    return float(limits.min), white if clipped else float(limits.max)


def _exact_type(dtype: np.dtype) -> np.dtype:
    return np.promote_types(dtype, np.float32)
