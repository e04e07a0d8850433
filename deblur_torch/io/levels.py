"""Which stored values stand for black and white during the work."""

from dataclasses import dataclass

import numpy as np

NO_DATA = 1e30  # GIS tools mark a missing pixel by a float beyond this, such as the lowest float32
_SENSOR_WHITES = tuple(2**bits - 1 for bits in (8, 10, 12, 14, 16))
# Noise and ringing carry floats this far outside 0..1 without changing their scale.
_SLACK = 0.25
# Data on no known scale peaks here: bright, yet not taken as clipped, and with room to sharpen.
_PEAK = 0.7
_DIM = 0.03  # the darkest scene, in linear floats, that is taken as being on the usual scale


@dataclass(frozen=True)
class Levels:
    black: float
    white: float


def nominal_levels(dtype: np.dtype) -> Levels:
    """Integers over their type's range, and floats from 0 to 1."""
    return Levels(0.0, float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0)


def fitted_levels(samples: np.ndarray) -> Levels:
    """Levels that suit the data, such as 12 bits in a 16-bit file or floats in physical units."""
    low, high = float(samples.min()), float(samples.max())
    nominal = nominal_levels(samples.dtype)
    if low >= -_SLACK * nominal.white and _SLACK <= high / nominal.white <= 1 + _SLACK:
        return nominal
    if (
        samples.dtype.kind == "f"
        and low >= -_SLACK
        and high > 1
        and _DIM <= _bulk_peak(samples) <= 1 + _SLACK
    ):
        return nominal  # a high dynamic range: the scene is on the usual scale, and only its lights are not
    if low == high == 0 or _is_eight_bit(samples):
        return nominal
    black = low if low < -_SLACK * high else 0.0
    if black == 0 and (samples.dtype.kind in "iu" or high > _SLACK * _SENSOR_WHITES[0]):
        white = next((white for white in _SENSOR_WHITES if high <= white), None)
        if white and high >= _SLACK * white:
            return Levels(0.0, float(white))
    # A plateau at the top is where the sensor clipped.
    clipped = np.count_nonzero(samples == high) > max(16, 1e-4 * samples.size)
    return Levels(black, black + ((high - black) or abs(high)) / (1.0 if clipped else _PEAK))


def _bulk_peak(samples: np.ndarray) -> float:
    """The value that all but the brightest lights stay under."""
    return float(np.quantile(samples.flat[:: samples.size // 100_003 + 1], 0.98))


def _is_eight_bit(samples: np.ndarray) -> bool:
    """An 8-bit photo is dark because its scene was, and stays so when it is saved with 16."""
    return samples.dtype == np.uint8 or (samples.dtype == np.uint16 and not (samples % 257).any())
