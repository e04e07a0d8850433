"""Differentiable operators on (B, C, H, W) tensors. They follow their input's device and dtype."""

from .blur import GridBlur, UniformBlur
from .borders import Canvas, EdgeTaper
from .convolution import Convolution
from .derivatives import Gradient
from .patches import Patches
from .resampling import SincResample
from .wiener import WienerSolve

__all__ = [
    "Canvas",
    "Convolution",
    "EdgeTaper",
    "Gradient",
    "GridBlur",
    "Patches",
    "SincResample",
    "UniformBlur",
    "WienerSolve",
]
