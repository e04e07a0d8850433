"""Read a photo as floats from 0 to 1, and write its result in the same format, scale and metadata."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from ..ops.filling import filled
from .atomic import atomic_write
from .conversion import alpha_as, in_format, without_metadata
from .decoders import decode
from .encoders import LOSSY, encode, output_format
from .exif import film_focal_length
from .levels import Levels, fitted_levels, from_unit, to_unit
from .missing import known_pixels
from .raster import Raster


@dataclass(frozen=True)
class Photo:
    """`pixels` is float32 (C, H, W), upright, with 1 or 3 channels and `levels` mapped to 0 and 1.

    `known` (H, W) is false where the file has no value and `pixels` a fill, or None if it has them all.
    """

    pixels: Tensor
    levels: Levels
    raster: Raster
    known: Tensor | None = None

    @property
    def focal_length(self) -> float | None:
        """In mm as on 35 mm film, if the EXIF tells it."""
        return film_focal_length(self.raster.exif, self.raster.colour.shape[:2])


def read_image(
    path: str | Path,
    *,
    like: Photo | None = None,
    max_megapixels: float | None = None,
    incomplete: bool = False,
) -> Photo:
    """Read a file of any supported format, whatever its extension. Of a stack, this is the first plane.

    `like` is another picture of the scene, such as the sharp one of a pair: a file on the same scale gets its
    black and white, so that the two can be compared. A larger image than `max_megapixels` is refused from
    its header. An `incomplete` one may have missing pixels.
    """
    raster = decode(Path(path), max_megapixels)
    samples = raster.planes()
    if not incomplete and samples.dtype.kind == "f" and not np.isfinite([samples.min(), samples.max()]).all():
        raise ValueError(f"{path} has pixels that are NaN or infinite: replace them first")
    levels = like.levels if like and _is_on_scale_of(like, raster.colour) else None
    return as_photo(raster, incomplete, levels)


def read_mask(path: str | Path, max_megapixels: float | None = None) -> Tensor:
    """(H, W) from 0 to 1: white on black; or, in a cut-out or a painted layer, what is opaque."""
    raster = read_image(path, max_megapixels=max_megapixels).raster
    mask = _relative(raster.colour.max(-1))
    if raster.alpha is not None and (alpha := _relative(raster.alpha)).min() < 0.5:
        shades = mask[alpha >= 0.5]
        is_white_on_black = (
            (shades < 0.05).any() and shades.any() and np.mean(np.abs(shades - 0.5) > 0.45) > 0.95
        )
        mask = mask * alpha if is_white_on_black else alpha
    return torch.from_numpy(mask)


def as_photo(raster: Raster, incomplete: bool = True, levels: Levels | None = None) -> Photo:
    known = known_pixels(raster.colour, raster.alpha, raster.options.get("no_data")) if incomplete else None
    levels = levels or fitted_levels(raster.colour, known)
    pixels = torch.from_numpy(to_unit(raster.colour, levels))
    if known is None:
        return Photo(pixels, levels, raster)
    mask = torch.from_numpy(known)
    pixels = filled(torch.where(mask, pixels, 0)[None], mask[None, None].float())[0]
    return Photo(pixels, levels, raster, mask)


def eight_bits(pixels: Tensor) -> np.ndarray:
    """(H, W, C) samples for (C, H, W) pixels, clipped to 0..1."""
    return pixels.detach().float().clamp(0, 1).mul_(255).round_().byte().permute(1, 2, 0).cpu().numpy()


def as_pillow(pixels: Tensor) -> Image.Image:
    return Image.fromarray(Raster(eight_bits(pixels), "PNG").joined())


def eight_bit_photo(pixels: Tensor) -> Photo:
    """(C, H, W) pixels as an 8-bit PNG would hold them."""
    require_finite(pixels.detach().cpu().numpy())
    return as_photo(Raster(eight_bits(pixels), "PNG"), False)


def write_image(
    path: str | Path, pixels: Tensor, like: Photo | None = None, format: str | None = None
) -> Raster:
    """Write (C, H, W) pixels with the format, depth, scale and metadata of `like`, or as an 8-bit PNG."""
    if like is None:
        raster = eight_bit_photo(pixels).raster
    else:
        raster = as_raster([as_samples(pixels, like)], like, format)
    write_raster(path, raster)
    return raster


def write_raster(path: str | Path, raster: Raster) -> None:
    with atomic_write(path) as partial:
        encode(partial, raster)


def as_samples(pixels: Tensor, like: Photo) -> np.ndarray:
    """(H, W, C) on the scale of `like`, and of its type unless stars or the like overflow that."""
    raster, values = like.raster, pixels.detach().float().cpu().numpy()
    require_finite(values)
    is_deep = raster.format in ("PNG", "PPM") and raster.colour.itemsize > 1
    is_data = is_deep or raster.format in ("TIFF", "FITS")
    known = None if like.known is None else like.known.numpy()
    samples = from_unit(values, raster.colour, like.levels, known, may_widen=is_data)
    if samples.dtype.kind != "f" and (no_data := raster.options.get("no_data")) is not None:
        # A restored value must not turn into a hole.
        samples[(samples == no_data) & (raster.colour != no_data)] = no_data + (1 if no_data <= 0 else -1)
    return samples


def as_raster(
    planes: Sequence[np.ndarray], like: Photo, format: str | None = None, metadata: bool = True
) -> Raster:
    """The result for `like` from its planes' samples: in `format`, or else the nearest to its own."""
    old, levels, notes = like.raster, like.levels, list(like.raster.notes)
    stack = np.stack(planes).reshape(old.stack.shape) if old.stack is not None and len(planes) > 1 else None
    raster = replace(old, colour=planes[0] if stack is None else stack[0, 0], stack=stack, notes=notes)
    raster.is_unchanged = old.format in LOSSY and all(map(np.array_equal, raster.colour, old.colour))
    if old.stack is not None and stack is None:  # one plane has no use for the stack's layout
        raster = replace(raster, options={}, blocks=[], exif_block=b"", source=None)
    if (dtype := raster.colour.dtype) != old.colour.dtype:
        notes.append(
            f"the restored values overflow {old.colour.dtype}, so the result is {dtype}, in the same units"
        )
        levels, raster.alpha = Levels(levels.black, float(raster.colour.max())), alpha_as(dtype, raster.alpha)
    raster = raster if metadata else without_metadata(raster)
    known = None if like.known is None else like.known.numpy()
    return in_format(raster, format or output_format(raster), levels, known)


def require_finite(result: np.ndarray) -> None:
    if not np.isfinite([result.min(), result.max()]).all():
        raise ValueError(
            "the result has NaN or infinite pixels, so it is not written: look for extreme values"
            " in the input, the kernel, the settings and the weights"
        )


def _is_on_scale_of(photo: Photo, samples: np.ndarray) -> bool:
    """Depths in one type differ by a factor of 16 or more. A smaller difference is one of exposure."""
    if samples.dtype == np.uint8:
        return False
    own, other = (part.mean(dtype=np.float64) - photo.levels.black for part in (samples, photo.raster.colour))
    darker, brighter = (12, 3) if samples.dtype == photo.raster.colour.dtype else (1.5, 1.5)
    return bool(other / darker < own < other * brighter)


def _relative(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32).clip(0) / max(float(values.max()), 1e-12)
