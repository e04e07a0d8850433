"""Differentiable operators on (B, C, H, W) tensors. They follow their input's device and dtype."""

from .blur import GridBlur, UniformBlur
from .borders import Canvas, EdgeTaper
from .convolution import Convolution
from .derivatives import Gradient
from .patches import Patches
from .projection import Projection
from .raar import RAAR
from .resampling import SincResample
from .wiener import WienerSolve, WienerSystem

__all__ = [
    "RAAR",
    "Canvas",
    "Convolution",
    "EdgeTaper",
    "Gradient",
    "GridBlur",
    "Patches",
    "Projection",
    "SincResample",
    "UniformBlur",
    "WienerSolve",
    "WienerSystem",
]
