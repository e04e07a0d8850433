"""A released module name. The code is where the imports lead."""

from .config.checks import require_above, require_choice, require_count, require_non_negative

__all__ = ["require_above", "require_choice", "require_count", "require_non_negative"]
