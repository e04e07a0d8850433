"""A released module name. The code is where the imports lead."""

from .photos.task import run

__all__ = ["run"]
