"""What follows any method on a photo: a judge predicts what a blur gains, and a decision acts on that."""

from .decision import Decision
from .judge import FittedJudge

__all__ = ["Decision", "FittedJudge"]
