"""Nearest neighbours behind one interface."""

from .auto import AutoSearch
from .exact import ExactSearch
from .faiss_search import FaissSearch
from .interface import Index, Neighbours, Search
from .tree import TreeSearch

__all__ = ["AutoSearch", "ExactSearch", "FaissSearch", "Index", "Neighbours", "Search", "TreeSearch"]
