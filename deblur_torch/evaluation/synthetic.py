"""A released module name. The code is in `simulate`."""

from ..simulate.plain import camera_shake, shake
from ..simulate.samples import PHOTOS, sample_photo, stereo_pair

__all__ = ["PHOTOS", "camera_shake", "sample_photo", "shake", "stereo_pair"]
