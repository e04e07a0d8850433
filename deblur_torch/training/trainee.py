"""What the training loop asks of a model."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from torch import Tensor

from ..config.checks import require_count
from ..simulate import Dice
from .engine import Engine
from .transfer import on_device

Photos = Sequence[Tensor]
"""Sharp photos, each (C, H, W) in 8 bits."""


class Trainee:
    """A model in training, on `cases` fresh cases in each of its `steps`."""

    splits_batch = False  # if not, processes share the drawing, and each learns from the whole batch
    takes_pairs = False  # beside sharp photos
    takes_mixed_precision = False
    has_baseline = False  # whether the held-out figures are told before the first step too
    usage: str | None = None  # the command's words that use the weights, with {} for their path
    smallest_side = 1  # of a pair that it can use
    seed = 0  # the run's, which the loop sets
    preview: Tensor | None = None  # (C, H, W), which `validate` may leave for TensorBoard

    def __init__(self, steps: int, cases: int = 1) -> None:
        require_count(steps=steps)
        self.steps, self.cases = steps, cases

    def begin(self, engine: Engine) -> None:
        self.device = engine.device

    def draw(self, data: Sequence[Any], dice: Dice, number: int) -> Any:
        """The run's `number`-th case, on the CPU. This may run in a worker, on a copy from before `begin`."""
        raise NotImplementedError

    def collate(self, cases: list[Any]) -> Any:
        """The batch, whose tensors the loop moves to the device."""
        return cases

    def prepare(self, batch: Any) -> Any:
        """What `learn` gets, from the batch on the device. The simulator renders here."""
        return batch

    def as_batch(self, cases: list[Any]) -> Any:
        """Drawn cases as `learn` would get them, for `validate`."""
        return self.prepare(on_device(self.collate(cases), self.device))

    def learn(self, batch: Any, step: int) -> float:
        """Take one step, and return its loss."""
        raise NotImplementedError

    def validate(self, data: Sequence[Any], dice: Dice) -> dict[str, float]:
        """Figures on the held-out data. Each call gets the same dice."""
        raise NotImplementedError

    def cost(self, validation: Mapping[str, float]) -> float:
        """The checkpoint with the lowest gives the weights; of equal ones, the last."""
        return 0.0

    def rates(self) -> dict[str, float]:
        """What to log beside a step's loss."""
        return {}

    def state(self) -> dict[str, Any]:
        """Tensors and plain values that `resume` can go on from."""
        raise NotImplementedError

    def resume(self, state: dict[str, Any]) -> None:
        """`state` comes on the CPU."""
        raise NotImplementedError

    def write(self, path: Path) -> None:
        raise NotImplementedError
