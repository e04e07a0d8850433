"""A released module name. The code is where the imports lead."""

from .steps.weighted_fit import WeightedFit

__all__ = ["WeightedFit"]
