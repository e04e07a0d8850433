"""Fitting the judge. Cases are dear and the model is cheap, so it keeps every case that it has seen."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..methods import KernelEstimator
from ..priors.judge import JudgeNetwork, tone_features
from ..settings import require_count
from ..simulate import Dice
from .judge_cases import JudgeCases, judge_case
from .network_trainee import NetworkTrainee
from .trainee import Photos

_ROWS = 192  # photos in one update
_UPDATES = 3  # in one step
_STANDARDISED_UNTIL = 0.1  # of the steps


class JudgeTrainee(NetworkTrainee):
    """Each step simulates `batch` more photos under `rivals` kernels, one of them the `estimator`'s."""

    splits_batch = takes_mixed_precision = False

    def __init__(self, estimator: KernelEstimator, rivals: int, **shared: Any) -> None:
        super().__init__(**shared)
        require_count(3, rivals=rivals)
        self.estimator, self.rivals = estimator, rivals
        self.seen: JudgeCases | None = None
        self.held_out: JudgeCases | None = None

    def new_network(self) -> nn.Module:
        return JudgeNetwork()

    def draw(self, photos: Photos, dice: Dice, number: int) -> JudgeCases:
        return judge_case(photos, self.estimator, self.rivals, dice)

    def collate(self, cases: list[JudgeCases]) -> JudgeCases:
        return JudgeCases.joined(cases)

    def learn(self, fresh: JudgeCases, step: int) -> float:
        self.seen = seen = fresh if self.seen is None else JudgeCases.joined([self.seen, fresh])
        if step <= _STANDARDISED_UNTIL * self.steps:
            for network in (self.network, self.average):
                assert isinstance(network, JudgeNetwork)
                network.merit.standardise(seen.features.flatten(0, 1))
                network.hidden_noise.standardise(seen.traces)
                network.tone.standardise(tone_features(seen.features[:, 0], seen.in_light, seen.traces))
        return super().learn((seen, Dice(step)), step)

    def losses(self, batch: tuple[JudgeCases, Dice]) -> Iterator[Tensor]:
        seen, dice = batch
        for _ in range(_UPDATES):
            rows = (dice.rand(_ROWS) * len(seen.gain)).long().to(self.device)
            yield self.loss(JudgeCases(*(field[rows] for field in seen)))

    def loss(self, cases: JudgeCases) -> Tensor:
        assert isinstance(self.network, JudgeNetwork)
        prediction = self.network(cases.features)
        surprise = prediction.gain - cases.gain
        tone_curve = self.network.tone_curve(cases.features[:, 0], cases.in_light, cases.traces)
        terms = [
            0.5 * F.smooth_l1_loss(prediction.gain, cases.gain),
            # The order of one photo's rivals matters more than their common level.
            F.smooth_l1_loss(surprise, surprise.mean(1, keepdim=True).expand_as(surprise), beta=0.5),
            3 * F.smooth_l1_loss(prediction.kernel_error, cases.kernel_error, beta=0.2),
            0.2 * F.smooth_l1_loss(prediction.loss, cases.loss[:, None].expand_as(surprise)),
            F.binary_cross_entropy_with_logits(prediction.sharp, cases.sharp[:, None].expand_as(surprise)),
            F.binary_cross_entropy_with_logits(tone_curve, cases.tone_curve),
            F.smooth_l1_loss(self.network.noise_excess(cases.traces)[:, 0], cases.noise_excess, beta=0.1),
            _decay(self.network.merit, 1e-3) + _decay(self.network.tone, 2e-3),
        ]
        return torch.stack(terms).sum()

    @torch.no_grad()
    def validate(self, photos: Photos, dice: Dice) -> dict[str, float]:
        assert isinstance(self.average, JudgeNetwork)
        if self.held_out is None:
            drawn = [self.draw(photos, dice, number) for number in range(self.validation_cases)]
            self.held_out = self._on_device(self.collate(drawn))
        cases = self.held_out
        prediction = self.average(cases.features)
        misses = {
            "gain_error": (prediction.gain - cases.gain).abs(),
            "regret": cases.gain.amax(1, keepdim=True)
            - cases.gain.gather(1, prediction.gain.argmax(1, keepdim=True)),
            "kernel_error": (prediction.kernel_error - cases.kernel_error).abs(),
            "sharp_misses": (prediction.sharp[:, 1] > 0) != cases.sharp,
            "tone_misses": (self.average.tone_curve(cases.features[:, 0], cases.in_light, cases.traces) > 0)
            != cases.tone_curve,
            "noise_error": (self.average.noise_excess(cases.traces)[:, 0] - cases.noise_excess).abs(),
        }
        return {name: float(values.float().mean()) for name, values in misses.items()}

    def state(self) -> dict[str, Any]:
        return super().state() | {"seen": tuple(self.seen or ()), "held_out": tuple(self.held_out or ())}

    def resume(self, state: dict[str, Any]) -> None:
        super().resume(state)
        self.seen, self.held_out = self._on_device(state["seen"]), self._on_device(state["held_out"])

    def _on_device(self, fields: tuple[Tensor, ...]) -> JudgeCases:
        return JudgeCases(*(field.to(self.device) for field in fields))


def _decay(part: nn.Module, weight: float) -> Tensor:
    return (
        weight
        * torch.stack([values.square().sum() for values in part.parameters() if values.ndim == 2]).sum()
    )
