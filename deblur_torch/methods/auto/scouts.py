"""A released module name. The code is where the imports lead."""

from .candidates import Candidate as Lead
from .candidates import Judge, likeliest, reduce_for, scene_of, spectrum_model
from .candidates import Proposer as Scout

__all__ = ["Judge", "Lead", "Scout", "likeliest", "reduce_for", "scene_of", "spectrum_model"]
