"""A released module name. The code is where the imports lead."""

from .photos.batch import PhotoBatch

__all__ = ["PhotoBatch"]
