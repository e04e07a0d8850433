"""The judge predicts the gain from undoing a blur, and the decision acts on that prediction."""

from .decision import Decision
from .judge import FittedJudge

__all__ = ["Decision", "FittedJudge"]
