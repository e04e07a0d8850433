"""Blur models. An estimator returns one, and every solver takes one."""

from .base import Blur
from .kernels import Grid, PerImage, Uniform, as_blur
from .parametric import Disc, Gaussian, Line
from .rotation import Rotation

__all__ = ["Blur", "Disc", "Gaussian", "Grid", "Line", "PerImage", "Rotation", "Uniform", "as_blur"]
