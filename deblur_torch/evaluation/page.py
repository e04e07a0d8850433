"""A released module name. The code is where the imports lead."""

from .report.page import render_page

__all__ = ["render_page"]
