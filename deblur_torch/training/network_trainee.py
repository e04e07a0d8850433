"""Gradient descent on a network, with a running mean of its weights."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from ..config.checks import require_above, require_count, require_non_negative
from ..io.networks import load_network
from ..io.weights import is_packaged_kind, load_into, save_network
from .engine import Engine
from .optimiser import Muon
from .trainee import Trainee

_WARM_UP = 0.01  # of the steps
_DECAY = 0.8  # the last share of the steps, over which the rate falls to zero
_MIN_LOSS_SCALE = 2**-8  # float16 gradients that still overflow at this scale have diverged


class NetworkTrainee(Trainee):
    """Base of the models that learn by gradient descent.

    A subclass writes `new_network`, `draw`, `loss` and `validate`. The loss is a mean over the batch, and
    uses ``self.network``. Validation uses ``self.average``, the running mean of the weights, which is also
    what is written. Batches, devices, mixed precision and checkpoints come with the loop.

    Parameters
    ----------
    steps, batch : int
        `batch` counts the cases of a step over all processes.
    learning_rate : float
        The optimiser's `lr`.
    validation_cases : int
        For `validate` to use.
    start : str, optional
        A weights file to go on from.
    optimiser : callable, optional
        Called as ``optimiser(parameters, lr=learning_rate)``. The default is Muon for filters and Adam for
        the rest.
    schedule : callable, optional
        From an optimiser to one of torch's schedulers, which is stepped once a step. The default rate rises
        over the first 1% of the steps, and falls to zero over the last 80%.
    max_gradient_norm : float or None
        Longer gradients are scaled down to this.
    ema_decay : float
        The old mean's share in each update of the running mean. With 0 it is the last weights.

    Examples
    --------
    >>> import tempfile
    >>> import torch
    >>> from deblur_torch.training import NetworkTrainee, train
    >>> class Denoiser(NetworkTrainee):
    ...     def new_network(self):
    ...         return torch.nn.Conv2d(1, 1, 3, padding=1)
    ...     def draw(self, photos, dice, number):
    ...         clean = dice.choice(photos)
    ...         return clean + 0.1 * dice.randn(*clean.shape), clean
    ...     def loss(self, cases):
    ...         noisy, clean = torch.utils.data.default_collate(cases)
    ...         return (self.network(noisy) - clean).square().mean()
    ...     def validate(self, photos, dice):
    ...         noisy, clean = self.draw(photos, dice, 0)
    ...         return {"error": (self.average(noisy) - clean).std()}
    >>> trainee = Denoiser(steps=4, batch=2, learning_rate=0.1)
    >>> list(train(trainee, [torch.ones(1, 8, 8)], tempfile.mkdtemp())[-1].validation)
    ['error']
    """

    splits_batch = True
    takes_mixed_precision = True
    weight_decay = 0.1  # Muon's

    def __init__(
        self,
        steps: int,
        batch: int,
        learning_rate: float,
        validation_cases: int = 32,
        start: str | None = None,
        optimiser: Callable[..., Optimizer] | None = None,
        schedule: Callable[[Optimizer], LRScheduler] | None = None,
        max_gradient_norm: float | None = 1.0,
        ema_decay: float = 0.99,
    ) -> None:
        require_count(batch=batch, validation_cases=validation_cases)
        super().__init__(steps, batch)
        require_above(0, learning_rate=learning_rate)
        require_above(0, max_gradient_norm=1 if max_gradient_norm is None else max_gradient_norm)
        require_non_negative(ema_decay=ema_decay)
        if ema_decay >= 1:
            raise ValueError(f"ema_decay must be below 1, got {ema_decay}")
        for name, part in (("optimiser", optimiser), ("schedule", schedule)):
            if part is not None and not callable(part):
                raise ValueError(f"{name} must be a _target_ with _partial_: true, got {part!r}")
        self.batch, self.learning_rate, self.validation_cases = batch, learning_rate, validation_cases
        self.start, self.optimiser, self.schedule = start, optimiser, schedule
        self.max_gradient_norm, self.ema_decay = max_gradient_norm, ema_decay
        self.has_baseline |= self.takes_pairs and start is not None

    def new_network(self) -> nn.Module:
        """The network to train. Its first weights come from the run's seed."""
        raise NotImplementedError

    def loss(self, batch: Any) -> Tensor:
        """Of a list of cases, or of what `collate` makes of it."""
        raise NotImplementedError

    def losses(self, batch: Any) -> Iterator[Tensor]:
        """For several updates on one batch: the weights are updated after each loss."""
        yield self.loss(batch)

    def filters(self) -> list[Tensor]:
        """The weights that Muon trains. Adam takes the rest."""
        return [weight for weight in self.network.parameters() if weight.ndim == 4]

    def trained_part(self, network: nn.Module) -> nn.Module:
        """The module in `network` that learns, and whose weights are read and written."""
        return network

    def begin(self, engine: Engine) -> None:
        super().begin(engine)
        self.network = self.new_network().to(self.device).train()
        part = self.trained_part(self.network)
        if self.start is not None and is_packaged_kind(part):
            load_into(part, self.start)
        elif self.start is not None:
            load_network(part, self.start)
        self._mean = AveragedModel(self.network)
        self._mean.n_averaged.fill_(1)  # or else the first update after a resume would replace the mean
        self.average = self._mean.module.requires_grad_(False).eval()
        self._weights = [weight for weight in part.parameters() if weight.requires_grad]
        if not self._weights:
            raise ValueError(
                f"{type(part).__name__} has no parameters to train: give it layers or an nn.Parameter"
            )
        self.optimisers = self._optimisers()
        self.schedules = {
            f"{name}_schedule": self.schedule(optimiser)
            for name, optimiser in self.optimisers.items()
            if self.schedule is not None
        }
        if any(isinstance(schedule, ReduceLROnPlateau) for schedule in self.schedules.values()):
            raise ValueError("the schedule must depend on the step alone, which ReduceLROnPlateau does not")
        self._engine, self._scaler = engine, engine.scaler()
        self._next_loss = engine.synchronised(self.network) if self.splits_batch and engine.size > 1 else None
        # DDP takes a plain mean, and the processes may have unequal parts of the batch.
        own = len(range(engine.rank, self.cases, engine.size))
        self._share = own * engine.size / self.cases if self.splits_batch else 1.0

    def learn(self, batch: Any, step: int) -> float:
        done = (step + 0.5) / self.steps
        for optimiser in () if self.schedules else self.optimisers.values():
            for group in optimiser.param_groups:
                group["lr"] = self.learning_rate * min(1, done / _WARM_UP, (1 - done) / _DECAY)
        self._rate = float(next(iter(self.optimisers.values())).param_groups[0]["lr"])
        losses, values = self.losses(batch), []
        while True:
            with self._engine.autocast():
                loss = next(losses, None) if self._next_loss is None else self._next_loss(losses)
            if loss is None:
                break
            values.append(self._update(loss * self._share, step))
        for schedule in self.schedules.values():
            schedule.step()
        return sum(values) / max(1, len(values))

    def rates(self) -> dict[str, float]:
        return {"learning_rate": self._rate}

    def state(self) -> dict[str, Any]:
        return {name: part.state_dict() for name, part in self._parts().items()}

    def resume(self, state: dict[str, Any]) -> None:
        for name, part in self._parts().items():
            if part is self._scaler and not state.get(name):
                continue  # the checkpoint is of another precision
            try:
                part.load_state_dict(state[name])
            except (RuntimeError, KeyError) as error:
                raise ValueError(f"the checkpoint's {name} does not fit: choose another output") from error

    def write(self, path: Path) -> None:
        save_network(path, self.trained_part(self.average))

    def _optimisers(self) -> dict[str, Optimizer]:
        if self.optimiser is not None:
            return {"optimiser": self.optimiser(self._weights, lr=self.learning_rate)}
        wanted, optimisers = set(map(id, self.filters())), dict[str, Optimizer]()
        if others := [weight for weight in self._weights if id(weight) not in wanted]:
            optimisers["adam"] = torch.optim.Adam(others, self.learning_rate, betas=(0.9, 0.98))
        if filters := [weight for weight in self._weights if id(weight) in wanted]:
            optimisers["muon"] = Muon(filters, self.learning_rate, self.weight_decay)
        return optimisers

    def _update(self, loss: Tensor, step: int) -> float:
        if loss.ndim or not loss.requires_grad:
            raise ValueError("the loss must be one number that depends on the network's parameters")
        scaler = self._scaler
        self.network.zero_grad()
        scaler.scale(loss).backward()
        for optimiser in self.optimisers.values():
            scaler.unscale_(optimiser)
        norm = nn.utils.clip_grad_norm_(self._weights, self.max_gradient_norm or torch.inf)
        if norm.isfinite():
            for optimiser in self.optimisers.values():
                scaler.step(optimiser)
            self._mean.multi_avg_fn = get_ema_multi_avg_fn(min(self.ema_decay, step / (step + 5)))
            self._mean.update_parameters(self.network)
        elif not scaler.is_enabled() or scaler.get_scale() < _MIN_LOSS_SCALE:
            raise ValueError(f"training diverged at step {step}: try a lower model.learning_rate")
        scaler.update()
        return float(loss.detach())

    def _parts(self) -> dict[str, Any]:
        networks = {"network": self.network, "average": self.average}
        return {**networks, **self.schedules, **self.optimisers, "scaler": self._scaler}
