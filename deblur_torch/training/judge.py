"""Fitting the judge. Simulating a case costs far more than an update, so all cases are replayed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..config.builders import as_module, build_method, build_nonblind
from ..config.checks import require_choice, require_count
from ..io.weights import load_matching
from ..methods import KernelEstimator
from ..methods.auto.method import Auto
from ..networks.judge import (
    CLEAR_GAIN,
    DECIBEL,
    JudgeNetwork,
    Prediction,
    pooled_gain,
    tone_features,
)
from ..simulate import Dice
from .judge_cases import Examiner, JudgeCases
from .network_trainee import NetworkTrainee
from .trainee import Photos
from .transfer import joined, on_device

_ROWS = 64  # photos in one update
_UPDATES = 64  # in one step
_COLLECTING = 0.8  # the share of the steps before any update, since the first few cases would be overfitted
_GAINS = (-5.0, 12.0)  # dB; how bad a failure is does not matter
_HARM_WEIGHT = 3.0  # of a loss in PSNR, against an equal gain
_SHARP_BLEND = 0.15  # the weight of a sharp photo in the loss on the share, since the decision spares most
_DECAYS = {"merit": 1e-3, "correction": 8e-3, "revision": 1e-3, "tone": 1e-3, "hidden_noise": 5e-5}


class JudgeTrainee(NetworkTrainee):
    """Each step simulates `batch` more photos, and measures the default solver's gain under rival blurs.

    Parameters
    ----------
    estimator : KernelEstimator
        Makes some rivals. Most are the default method's own candidates, and some are spoiled true kernels.
    rivals : int
        For each photo.
    frozen : list of str or None
        Parts of the network that keep the weights of `start`, since a few hundred photos would overfit them.
    """

    splits_batch = takes_mixed_precision = False
    usage = "method.judge.network.path={}"

    def __init__(
        self, estimator: KernelEstimator, rivals: int, frozen: Sequence[str] | None = None, **shared: Any
    ) -> None:
        super().__init__(**shared)
        require_count(3, rivals=rivals)
        self.frozen = list(frozen or ())
        for part in self.frozen:
            require_choice(("merit", "correction", "revision", "hidden_noise", "tone"), frozen=part)
        if self.frozen and self.start is None:
            raise ValueError("frozen parts need weights: give model.start= too")
        pool, choice = build_method("auto"), as_module("blur", "auto", {"try_above": 0.0}, "cpu")
        assert isinstance(pool, Auto)
        self.examiner = Examiner(pool, choice, estimator, build_nonblind(), rivals)
        self.seen: JudgeCases | None = None
        self.held_out: JudgeCases | None = None

    def new_network(self) -> nn.Module:
        network = JudgeNetwork()
        for part in self.frozen:
            network.get_submodule(part).requires_grad_(False)
        return network

    def draw(self, photos: Photos, dice: Dice, number: int) -> JudgeCases:
        return self.examiner.case(photos, dice)

    def collate(self, cases: list[JudgeCases]) -> JudgeCases:
        return joined(cases)

    def learn(self, fresh: JudgeCases, step: int) -> float:
        self.seen = seen = fresh if self.seen is None else joined([self.seen, fresh])
        for network in (self.network, self.average) if self._is_fitting(step) else ():
            assert isinstance(network, JudgeNetwork)
            _standardise(network, seen)
        return super().learn((seen, step), step)

    def losses(self, batch: tuple[JudgeCases, int]) -> Iterator[Tensor]:
        seen, step = batch
        dice = Dice(step)
        for _ in range(_UPDATES if self._is_fitting(step) else 0):
            rows = (dice.rand(_ROWS) * len(seen.sharp)).long().to(self.device)
            yield self.loss(JudgeCases(*(field[rows] for field in seen)))

    def loss(self, cases: JudgeCases) -> Tensor:
        network = self.network
        assert isinstance(network, JudgeNetwork)
        prediction, (gain, loss, total) = network(cases.features), _measured(cases)
        outcome, surprise = network.outcome(prediction), pooled_gain(prediction.gain, loss) - total
        kept_gain, sharp = _gain_with_share(cases, prediction), cases.sharp[:, None]
        blended = 1 - (1 - _SHARP_BLEND) * sharp
        terms = [
            0.5 * F.smooth_l1_loss(prediction.gain, gain),
            # Ranking a photo's rivals matters more than an offset that all their gains share.
            F.smooth_l1_loss(surprise, surprise.mean(1, keepdim=True).expand_as(surprise), beta=0.3),
            3 * F.smooth_l1_loss(prediction.kernel_error, cases.kernel_error, beta=0.2),
            0.2 * F.smooth_l1_loss(prediction.loss, loss),
            0.3 * (F.leaky_relu(-kept_gain * _HARM_WEIGHT, 1 / _HARM_WEIGHT) * blended[..., None]).mean(),
            0.5 * _entropy(prediction.sharp, sharp[..., None]),
            0.5 * (_entropy(outcome.sharp, sharp) + _entropy(outcome.helps, (total >= CLEAR_GAIN).to(total))),
            _entropy(network.tone_curve(*cases.tone_evidence), cases.tone_curve.flatten()),
            F.smooth_l1_loss(network.noise_excess(cases.traces)[..., 0], cases.noise_excess, beta=0.1),
            *(_decay(network.get_submodule(part), weight) for part, weight in _DECAYS.items()),
        ]
        return torch.stack(terms).sum()

    @torch.no_grad()
    def validate(self, photos: Photos, dice: Dice) -> dict[str, float]:
        """`net_gain` is that of the rival that the judge picks, with the share that it takes of it."""
        network = self.average
        assert isinstance(network, JudgeNetwork)
        if self.held_out is None:
            drawn = [self.draw(photos, dice, number) for number in range(self.validation_cases)]
            self.held_out = self.as_batch(drawn)
        cases = self.held_out
        prediction, (gain, loss, total) = network(cases.features), _measured(cases)
        outcome, picked = network.outcome(prediction), prediction.total_gain().argmax(1, keepdim=True)
        net_gain = pooled_gain(_gain_with_share(cases, prediction), loss).gather(1, picked)
        toned = network.tone_curve(*cases.tone_evidence) > 0
        misses = {
            "gain_error": (prediction.gain - gain).abs(),
            "regret": total.amax(1, keepdim=True) - total.gather(1, picked),
            "net_gain": net_gain,
            "harmed": net_gain < -0.2,
            "confidence_error": _entropy(outcome.helps, (total >= CLEAR_GAIN).to(total)),
            "kernel_error": (prediction.kernel_error - cases.kernel_error).abs(),
            "sharp_misses": (outcome.sharp.gather(1, picked)[:, 0] > 0) != cases.sharp,
            "tone_misses": toned != cases.tone_curve.flatten(),
            "noise_error": (network.noise_excess(cases.traces)[..., 0] - cases.noise_excess).abs(),
        }
        return {name: float(values.float().mean()) for name, values in misses.items()}

    def cost(self, validation: Mapping[str, float]) -> float:
        return validation["gain_error"] + validation["confidence_error"]

    def state(self) -> dict[str, Any]:
        return super().state() | {"seen": tuple(self.seen or ()), "held_out": tuple(self.held_out or ())}

    def resume(self, state: dict[str, Any]) -> None:
        """Of an older network only the weights go on, since its cases lack the newer evidence."""
        if state["network"].keys() != self.network.state_dict().keys():
            for name in ("network", "average"):
                load_matching(getattr(self, name), state[name])
            return
        super().resume(state)
        self.seen, self.held_out = (
            on_device(JudgeCases(*state[key]), self.device) for key in ("seen", "held_out")
        )

    def _is_fitting(self, step: int) -> bool:
        return step >= int(_COLLECTING * self.steps)


@torch.no_grad()
def _standardise(network: JudgeNetwork, seen: JudgeCases) -> None:
    """Once for each part, so one that came with weights keeps its scales."""
    meters = {"hidden_noise": seen.traces.flatten(0, 1), "tone": tone_features(*seen.tone_evidence)}
    for name in ("merit", "correction", "revision", *meters):  # each reads the answers of those before
        if not (part := getattr(network, name)).mean.any():
            part.standardise((network.inputs(seen.features.flatten(0, 2)) | meters)[name])


def _measured(cases: JudgeCases) -> tuple[Tensor, Tensor, Tensor]:
    """Each patch's gain and loss, as in `Prediction`, and each rival's gain over its patches."""
    before, after = cases.errors[..., :2].log().unbind(-1)
    gain = (DECIBEL * (before - after)).clamp(*_GAINS)
    return gain, before, pooled_gain(gain, before)


def _gain_with_share(cases: JudgeCases, prediction: Prediction) -> Tensor:
    (before, after, product), share = cases.errors.unbind(-1), prediction.share
    mixed = (1 - share).square() * before + share.square() * after + 2 * share * (1 - share) * product
    return DECIBEL * (before / mixed).log()


def _entropy(log_odds: Tensor, truth: Tensor) -> Tensor:
    return F.binary_cross_entropy_with_logits(log_odds, truth.expand_as(log_odds))


def _decay(part: nn.Module, weight: float) -> Tensor:
    squares = [values.square().sum() for values in part.parameters() if values.ndim == 2]
    return weight * torch.stack(squares).sum()
