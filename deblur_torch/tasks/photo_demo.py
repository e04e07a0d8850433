"""A released module name. The code is where the imports lead."""

from .photos.demo import run_demo

__all__ = ["run_demo"]
