"""Dense, non-rigid matching of two photos that share some content."""

from .matcher import Correspondence, Matcher

__all__ = ["Correspondence", "Matcher"]
