"""A released module name. The code is where the imports lead."""

from ..decision import Decision as Verdict

__all__ = ["Verdict"]
