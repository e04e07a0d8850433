"""Blur models. An estimator returns one, and every solver takes one."""

from .base import Blur
from .kernels import Grid, PerImage, Uniform, as_blur
from .rotation import Rotation

__all__ = ["Blur", "Grid", "PerImage", "Rotation", "Uniform", "as_blur"]
