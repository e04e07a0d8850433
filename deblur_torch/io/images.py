"""Photos in and out, with everything but their sharpness kept."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..ops.windows import CLIPPED
from .atomic import atomic_write
from .decoders import decode
from .encoders import encode
from .levels import Levels, fitted_levels, nominal_levels
from .raster import Raster

_BAND_ROWS = 64  # converting band by band needs no temporary of the image's size


@dataclass(frozen=True)
class Photo:
    """`pixels` is float32 (C, H, W), upright, with 1 or 3 channels and `levels` mapped to 0 and 1."""

    pixels: Tensor
    levels: Levels
    raster: Raster


def read_image(path: str | Path, *, fit_levels: bool = False, max_megapixels: float = math.inf) -> Photo:
    """Read the first image in a file of any supported format, whatever its extension.

    Integers run over their type's range and floats are taken as they are, so that two files can be compared.
    `fit_levels` instead brings dim data, and floats on another scale, to 0..1.
    """
    raster = decode(Path(path), max_megapixels)
    samples = raster.colour
    if samples.dtype.kind == "f" and not np.isfinite([samples.min(), samples.max()]).all():
        raise ValueError(f"{path} has pixels that are NaN or infinite: replace them first")
    levels = fitted_levels(samples) if fit_levels else nominal_levels(samples.dtype)
    height, width, channels = samples.shape
    pixels = np.empty((channels, height, width), np.float32)
    for top in range(0, height, _BAND_ROWS):
        band = samples[top : top + _BAND_ROWS].transpose(2, 0, 1).astype(_exact_type(samples.dtype))
        pixels[:, top : top + _BAND_ROWS] = (band - levels.black) / (levels.white - levels.black)
    return Photo(torch.from_numpy(pixels), levels, raster)


def eight_bit_photo(pixels: Tensor) -> Photo:
    """(C, H, W) pixels as an 8-bit PNG would hold them."""
    samples = pixels.detach().cpu().clamp(0, 1).mul(255).round().to(torch.uint8)
    raster = Raster(samples.permute(1, 2, 0).numpy(), "PNG")
    return Photo(samples / 255, nominal_levels(raster.colour.dtype), raster)


def write_image(path: str | Path, pixels: Tensor, like: Photo | None = None) -> None:
    """Write (C, H, W) pixels with the format, depth, scale and metadata of `like`, or as an 8-bit PNG."""
    like = like or eight_bit_photo(pixels)
    dtype, levels = like.raster.colour.dtype, like.levels
    values = pixels.detach().cpu().numpy().transpose(1, 2, 0)
    samples = np.empty(values.shape, dtype)
    limits = _output_range(like)
    for top in range(0, len(values), _BAND_ROWS):
        band = values[top : top + _BAND_ROWS].astype(_exact_type(dtype))
        band = band * (levels.white - levels.black) + levels.black
        samples[top : top + _BAND_ROWS] = (band if dtype.kind == "f" else np.rint(band)).clip(*limits)
    with atomic_write(path) as partial:
        encode(partial, replace(like.raster, colour=samples))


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
