"""HaCohen, Shechtman and Lischinski 2013: deblurring by example."""

from .method import DeblurByExample

__all__ = ["DeblurByExample"]
