"""The one training loop, for your networks and ours."""

from ..io.networks import load_network
from .api import train
from .field import FieldTrainee
from .network_trainee import NetworkTrainee
from .pair_trainee import PairTrainee
from .pairs import Pair, SimulatedPairs
from .run_files import Report

__all__ = [
    "FieldTrainee",
    "NetworkTrainee",
    "Pair",
    "PairTrainee",
    "Report",
    "SimulatedPairs",
    "load_network",
    "train",
]
