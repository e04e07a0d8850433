"""A released module name. The code is where the imports lead."""

from .steps.l0 import L0Step

__all__ = ["L0Step"]
