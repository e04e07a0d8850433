"""Blur models. An estimator returns one, and every solver takes one."""

from .base import Blur
from .enlarged import Enlarged
from .fields import Defocus, Field, Flow
from .kernels import Grid, PerImage, Uniform, as_blur
from .parametric import Disc, Gaussian, Line
from .rotation import Rotation

__all__ = [
    "Blur",
    "Defocus",
    "Disc",
    "Enlarged",
    "Field",
    "Flow",
    "Gaussian",
    "Grid",
    "Line",
    "PerImage",
    "Rotation",
    "Uniform",
    "as_blur",
]
