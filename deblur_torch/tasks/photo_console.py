"""A released module name. The code is where the imports lead."""

from .console import printable, progress_bar, say

__all__ = ["printable", "progress_bar", "say"]
