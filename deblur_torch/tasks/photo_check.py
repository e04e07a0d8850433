"""A released module name. The code is where the imports lead."""

from .photos.check import check

__all__ = ["check"]
