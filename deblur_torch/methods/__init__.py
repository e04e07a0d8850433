"""Kernel estimators, and the parts that a new one is written against."""

from ..pipeline.problem import Estimate, Problem
from .coarse_to_fine import CoarseToFine, State
from .estimator import KernelEstimator
from .network import NetworkMethod
from .pyramid import Level, Pyramid

__all__ = [
    "CoarseToFine",
    "Estimate",
    "KernelEstimator",
    "Level",
    "NetworkMethod",
    "Problem",
    "Pyramid",
    "State",
]
