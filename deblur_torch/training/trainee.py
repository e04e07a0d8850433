"""What the training loop asks of a model, and the part of that which all networks share."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ..io.weights import load_into, save_network
from ..settings import require_above, require_count
from ..simulate import Dice
from .optimiser import Muon

Photos = Sequence[Tensor]
"""Sharp photos, each (C, H, W) in 8 bits."""

_WARM_UP = 0.01  # of the steps
_DECAY = 0.8  # the last share of the steps, over which the rate falls to zero
_AVERAGING = 0.01  # the newest weights' share in the running mean that is validated and written


class Trainee:
    """A model in training. All its randomness comes from the dice that it is handed."""

    def __init__(self, steps: int) -> None:
        require_count(steps=steps)
        self.steps = steps

    def begin(self, device: torch.device, seed: int) -> None:
        raise NotImplementedError

    def learn(self, photos: Photos, dice: Dice, step: int) -> float:
        """Take one step on a fresh batch, and return its loss."""
        raise NotImplementedError

    def validate(self, photos: Photos, dice: Dice) -> dict[str, float]:
        raise NotImplementedError

    def cost(self, validation: Mapping[str, float]) -> float:
        """The checkpoint with the lowest gives the weights; of equal ones, the last."""
        return 0.0

    def state(self) -> dict[str, Any]:
        """Tensors and plain values that `resume` can go on from."""
        raise NotImplementedError

    def resume(self, state: dict[str, Any]) -> None:
        raise NotImplementedError

    def write(self, path: Path) -> None:
        raise NotImplementedError


class NetworkTrainee(Trainee):
    """Gradient descent on `loss`, at a rate that warms up, holds and then falls to zero.

    It starts from random weights, or from the weights file `start`.
    """

    weight_decay = 0.1

    def __init__(
        self, steps: int, batch: int, learning_rate: float, validation_cases: int, start: str | None = None
    ) -> None:
        super().__init__(steps)
        self.start = start
        require_count(batch=batch, validation_cases=validation_cases)
        require_above(0, learning_rate=learning_rate)
        self.batch, self.learning_rate, self.validation_cases = batch, learning_rate, validation_cases

    def new_network(self) -> nn.Module:
        raise NotImplementedError

    def loss(self, photos: Photos, dice: Dice) -> Tensor:
        raise NotImplementedError

    def losses(self, photos: Photos, dice: Dice) -> Iterator[Tensor]:
        """The weights are updated after each."""
        yield self.loss(photos, dice)

    def filters(self) -> list[Tensor]:
        """The weights that Muon trains. Adam takes the rest."""
        return [weight for weight in self.network.parameters() if weight.ndim == 4]

    def begin(self, device: torch.device, seed: int) -> None:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            self.network = self.new_network().to(device)
        if self.start is not None:
            load_into(self.network, self.start)
        self.device, self.average = device, copy.deepcopy(self.network).requires_grad_(False)
        filters = self.filters()
        others = [weight for weight in self.network.parameters() if not any(weight is f for f in filters)]
        self.optimisers: dict[str, torch.optim.Optimizer] = {
            "adam": torch.optim.Adam(others, betas=(0.9, 0.98))
        }
        if filters:
            self.optimisers["muon"] = Muon(filters, self.learning_rate, self.weight_decay)

    def learn(self, photos: Photos, dice: Dice, step: int) -> float:
        losses = [self._update(loss, step) for loss in self.losses(photos, dice)]
        return sum(losses) / len(losses)

    def _update(self, loss: Tensor, step: int) -> float:
        self.network.zero_grad()
        loss.backward()
        if not nn.utils.clip_grad_norm_(self.network.parameters(), 1.0).isfinite():
            raise ValueError(f"training diverged at step {step}: try a lower model.learning_rate")
        done = (step + 0.5) / self.steps
        for optimiser in self.optimisers.values():
            optimiser.param_groups[0]["lr"] = self.learning_rate * min(
                1, done / _WARM_UP, (1 - done) / _DECAY
            )
            optimiser.step()
        with torch.no_grad():
            for mean, weight in zip(self.average.parameters(), self.network.parameters(), strict=True):
                mean.lerp_(weight, max(_AVERAGING, 5 / (step + 5)))
        return float(loss.detach())

    def state(self) -> dict[str, Any]:
        return {name: part.state_dict() for name, part in self._parts().items()}

    def resume(self, state: dict[str, Any]) -> None:
        for name, part in self._parts().items():
            part.load_state_dict(state[name])

    def write(self, path: Path) -> None:
        save_network(path, self.average)

    def _parts(self) -> dict[str, Any]:
        return {"network": self.network, "average": self.average, **self.optimisers}
