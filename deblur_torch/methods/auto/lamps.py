"""A released module name. The code is where the imports lead."""

from ..highlights import without_highlights as without_lamps

__all__ = ["without_lamps"]
