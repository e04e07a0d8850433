"""Deconvolvers: the sharp image, given the kernel."""

from .deconvolver import Deconvolver, Guide, Tile

__all__ = ["Deconvolver", "Guide", "Tile"]
