"""A released module name. The code is where the imports lead."""

from .steps.gradient_fit import GradientFit

__all__ = ["GradientFit"]
