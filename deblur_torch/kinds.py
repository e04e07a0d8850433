"""A released module name. The code is where the imports lead."""

from .config.kinds import check_kinds

__all__ = ["check_kinds"]
