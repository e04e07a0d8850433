"""Deconvolvers: the sharp image, given the kernel."""

from .deconvolver import Deconvolver
from .tile import Guide, Tile

__all__ = ["Deconvolver", "Guide", "Tile"]
