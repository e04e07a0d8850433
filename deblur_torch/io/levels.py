"""Black and white: the one rule that takes stored values to the scale of 0 to 1, and back.

Files, users' arrays, benchmarks and training all pass through here. docs/reference/files.md has the table.
"""

from typing import NamedTuple

import numpy as np

from ..ops.windows import CLIPPED

_SENSOR_WHITES = tuple(2**bits - 1 for bits in (8, 10, 12, 14, 16))
_SLACK = 0.25  # noise and ringing carry values this far past black and white
_PEAK = 0.7  # for data on no known scale: bright, yet not taken as clipped, and with room to sharpen
_DARKEST_PEAK = 1 / 8  # of floats that are taken as a dark photo
_DARKEST_SCENE = 0.03  # likewise, of linear floats apart from their lights
_PEDESTAL = 0.75  # data whose least value is above this share of its peak, such as kelvins, has an offset
_BAND_ROWS = 64  # converting band by band needs no temporary of the image's size


class Levels(NamedTuple):
    black: float
    white: float


def nominal_levels(dtype: np.dtype) -> Levels:
    """Integers from 0 to their type's maximum, and floats from 0 to 1."""
    return Levels(0.0, float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0)


def is_unit_range(low: float, high: float) -> bool:
    """Whether floats with these extremes run from 0 to 1. If so, `fitted_levels` need not see them."""
    return low >= -_SLACK and _DARKEST_PEAK < high <= 1 + _SLACK


def fitted_levels(samples: np.ndarray, known: np.ndarray | None = None) -> Levels:
    """For (H, W, C) samples, of which only the `known` (H, W) count."""
    values, nominal = samples if known is None else samples[known], nominal_levels(samples.dtype)
    if values.size == 0 or values.dtype == np.uint8:
        return nominal
    low, high = float(values.min()), float(values.max())
    is_unit = values.dtype.kind == "f" and is_unit_range(low, high)
    is_eight_bit = low >= 0 and high <= nominal.white and _was_eight_bit(values, nominal.white)
    if _PEDESTAL * high < low < high and not (is_unit or is_eight_bit):
        return Levels(low, low + (high - low) / _PEAK)
    if values.dtype.kind == "f":
        is_hdr = (
            low >= -_SLACK and high > 1 + _SLACK and _DARKEST_SCENE <= _quantile(values, 0.98) <= 1 + _SLACK
        )
        if is_unit or is_hdr:
            return nominal
        if -1 - _SLACK <= low <= -1 + _SLACK and high <= 1 + _SLACK:
            return Levels(-1.0, 1.0)
        if low >= -_SLACK * 255 and 255 < high <= (1 + _SLACK) * 255:
            return Levels(0.0, 255.0)
    elif low >= -_SLACK * high and high >= _SLACK * nominal.white:
        return nominal
    if is_eight_bit:
        return nominal  # dark because its scene was
    black = low if low < -_SLACK * high else 0.0
    if black == 0 and (white := next((top for top in _SENSOR_WHITES if _SLACK * top <= high <= top), 0)):
        return Levels(0.0, float(white))
    return Levels(black, black + ((high - black) or abs(high)) / (1.0 if _has_plateau(values) else _PEAK))


def to_unit(samples: np.ndarray, levels: Levels) -> np.ndarray:
    """float32 (C, H, W) from (H, W, C)."""
    pixels = np.empty((samples.shape[2], *samples.shape[:2]), np.float32)
    for top in range(0, len(samples), _BAND_ROWS):
        band = samples[top : top + _BAND_ROWS].transpose(2, 0, 1).astype(_exact_type(samples.dtype))
        with np.errstate(over="ignore"):  # no-data
            pixels[:, top : top + _BAND_ROWS] = (band - levels.black) / (levels.white - levels.black)
    return pixels


def from_unit(
    pixels: np.ndarray, given: np.ndarray, levels: Levels, known: np.ndarray | None, may_widen: bool
) -> np.ndarray:
    """A (C, H, W) result as samples like the `given` (H, W, C), exactly so where it is unchanged or unknown.

    Floats are not clipped. Integers are, as a photo's highlights should be, unless that would cost a
    measurement its flux. Then, if `may_widen`, they come back as floats in the same units.
    """
    dtype, span = given.dtype, levels.white - levels.black
    high = float(np.finfo(dtype).max) if dtype.kind == "f" else _ceiling(pixels, given, levels, known)
    if dtype.kind != "f":
        top = float(np.iinfo(dtype).max)
        if may_widen and (high > top or _gains_flux_if_clipped(pixels, given, levels)):
            dtype = _exact_type(dtype)
        else:
            high = min(high, top)
    low = float(np.finfo(dtype).min if dtype.kind == "f" else np.iinfo(dtype).min)
    if dtype.itemsize == 8 and dtype.kind != "f":
        high = min(high, np.nextafter(np.iinfo(dtype).max, 0))  # the maximum itself rounds up to a float
    samples = given.astype(dtype)
    for top in range(0, len(given), _BAND_ROWS):
        rows = slice(top, top + _BAND_ROWS)
        is_changed = (pixels[:, rows] != to_unit(given[rows], levels)).transpose(1, 2, 0)
        with np.errstate(over="ignore"):
            band = pixels[:, rows].transpose(1, 2, 0).astype(_exact_type(dtype)) * span + levels.black
        band = (band if dtype.kind == "f" else np.rint(band)).clip(low, high)
        np.copyto(
            samples[rows], band, "unsafe", is_changed if known is None else is_changed & known[rows, :, None]
        )
    return samples


def _ceiling(pixels: np.ndarray, given: np.ndarray, levels: Levels, known: np.ndarray | None) -> float:
    """The most that a result on integers may reach."""
    values, span = given if known is None else given[known], levels.white - levels.black
    top, high = float(np.iinfo(given.dtype).max), float(values.max(initial=0))
    ceiling = min(top, levels.white) if high - levels.black >= CLIPPED * span else top
    peak = float(pixels.max()) * span + levels.black
    if values.size == 0 or peak <= 1.03 * ceiling:
        return ceiling
    is_photo = given.dtype == np.uint8 or high == ceiling or _has_plateau(values)
    ground = _quantile(values, 0.1)
    if _quantile(values, 0.9) - ground < 0.1 * (high - ground):  # points on an empty ground, such as stars
        return ceiling if is_photo and given.shape[-1] > 1 else np.ceil(peak)
    if is_photo:
        return ceiling
    # Ringing does not reach half as much again as white: that is the light of a source.
    beyond = pixels[pixels > (1.5 * ceiling - levels.black) / span].sum(dtype=np.float64) * span
    return np.ceil(peak) if beyond > 0.002 * (values.mean() - ground) * values.size else ceiling


def _gains_flux_if_clipped(pixels: np.ndarray, given: np.ndarray, levels: Levels) -> bool:
    """For sources on a dark ground in one channel: whether cutting the rings below zero would add over 1%."""
    span, least = levels.white - levels.black, np.iinfo(given.dtype).min
    ground = _quantile(given, 0.1)
    if given.shape[-1] > 1 or _quantile(given, 0.5) - ground > 0.05 * (float(given.max()) - ground):
        return False
    floor = (least - levels.black) / span
    added = (floor - pixels[pixels < floor]).sum(dtype=np.float64) * span
    return bool(added > 0.01 * (given.mean() - ground) * given.size)


def _quantile(values: np.ndarray, share: float) -> float:
    return float(np.quantile(values.flat[:: values.size // 100_003 + 1].astype(np.float64), share))


def _has_plateau(values: np.ndarray) -> bool:
    """Many samples at the very top show where the sensor clipped."""
    return bool(np.count_nonzero(values == values.max()) > max(16, 1e-4 * values.size))


def _was_eight_bit(values: np.ndarray, white: float) -> bool:
    steps = values.flat[:: values.size // 100_003 + 1].astype(np.float64) * (255 / white)
    return bool(np.allclose(steps, np.rint(steps), rtol=1e-6, atol=0))


def _exact_type(dtype: np.dtype) -> np.dtype:
    return np.promote_types(dtype, np.float32)
