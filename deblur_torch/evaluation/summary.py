"""A released module name. The code is where the imports lead."""

from .report.summary import Summary, summarise

__all__ = ["Summary", "summarise"]
