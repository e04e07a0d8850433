"""To be removed once its importers use `pipeline.problem`."""

from ..pipeline.problem import Estimate, Problem

__all__ = ["Estimate", "Problem"]
