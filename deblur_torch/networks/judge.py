"""The judge's network: from a patch's features to the gain under a kernel, and that kernel's error."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .judge_features import (
    GRAIN_FEATURES,
    KERNEL_FEATURES,
    NOISE_FEATURES,
    PHOTO_FEATURES,
    noise_features,
    without_blur,
)

FEATURES = PHOTO_FEATURES + KERNEL_FEATURES  # of `judge_features.features`
ROUND_FEATURES, BLUR_FEATURES = 15, 4  # which follow those from version 2 on
DETECTOR_FEATURES = 2  # which follow those in version 3
_CORRECTED = FEATURES + ROUND_FEATURES + BLUR_FEATURES
CLEAR_GAIN = 1.0  # dB
DECIBEL = 10 / math.log(10)
_FARTHEST = 5.0  # standard deviations; features are clipped there, to limit extrapolation
# The two log-odds of `Outcome`, from a constant and `_summary`. Version 1 has these, and 2 starts from them.
_FIRST_OUTCOME = ((-3.18, 0.94, -3.28, 0.13, -0.59, 0.0), (0.21, -0.63, -0.03, 1.88, 0.16, 0.0))


class Prediction(NamedTuple):
    """One value for each patch and kernel. The patches of one photo lie along the last dimension."""

    gain: Tensor  # in dB, of the solver's result over the photo
    kernel_error: Tensor  # from 0, exact, to 1, useless
    loss: Tensor  # the logarithm of the photo's squared error against the sharp image
    sharp: Tensor  # the log-odds that the photo is sharp
    share: Tensor  # how much of the solver's change is worth taking, from 0 to 1
    promise: Tensor  # what the patch adds to the log-odds of a `CLEAR_GAIN`

    def weights(self) -> Tensor:
        """Each patch's share of the photo's error."""
        return self.loss.softmax(-1)

    def total_gain(self) -> Tensor:
        """In dB, over all the patches."""
        return pooled_gain(self.gain, self.loss)

    def mean(self, values: Tensor) -> Tensor:
        """Over the patches, weighted by the root of each one's share of the error."""
        weight = self.weights().detach().sqrt()
        return (values * weight).sum(-1) / weight.sum(-1)


class Outcome(NamedTuple):
    """Log-odds for a whole photo."""

    helps: Tensor  # that it gains `CLEAR_GAIN`
    sharp: Tensor


def pooled_gain(gain: Tensor, loss: Tensor) -> Tensor:
    return -DECIBEL * (loss.log_softmax(-1) - gain / DECIBEL).logsumexp(-1)


class Regression(nn.Module):
    """Two hidden layers on standardised features."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, features: int, width: int, answers: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(features))
        self.register_buffer("deviation", torch.ones(features))
        self.layers = nn.Sequential(
            nn.Linear(features, width),
            nn.SiLU(),
            nn.Linear(width, width),
            nn.SiLU(),
            nn.Linear(width, answers),
        )

    def zeroed(self) -> "Regression":
        """With answers that start at zero."""
        for values in self.layers[-1].parameters():
            nn.init.zeros_(values)
        return self

    def standardise(self, samples: Tensor) -> None:
        self.mean, self.deviation = samples.mean(0), samples.std(0, correction=0) + 1e-3

    def forward(self, features: Tensor) -> Tensor:
        return self.layers(((features - self.mean) / self.deviation).clamp(-_FARTHEST, _FARTHEST))


class JudgeNetwork(nn.Module):
    """Three regressions, each of which adds to the answers of the one before.

    `merit` reads the magnitude and phase features, and `correction` also the estimator's and the blur's.
    `revision` reads the blur detector's, which owe nothing to the kernel, so it leaves the kernels' ranking.
    `version` 2 has no `revision` and a smaller noise meter, and 1 also no `correction` and a fixed `outcome`.
    """

    version = 3
    first_outcome: Tensor

    def __init__(self, version: int = 3) -> None:
        super().__init__()
        self.version = version
        self.merit = Regression(FEATURES, 96, 4)
        traces, width = (NOISE_FEATURES + GRAIN_FEATURES, 64) if version > 2 else (NOISE_FEATURES, 32)
        self.hidden_noise = Regression(traces, width, 1)
        self.tone = Regression(2 * FEATURES + NOISE_FEATURES, 16, 1)
        self.register_buffer("first_outcome", torch.tensor(_FIRST_OUTCOME), persistent=False)
        self.correction = Regression(_CORRECTED + 4, 64, 6).zeroed() if version > 1 else None
        self.outcome_change = nn.Parameter(torch.zeros_like(self.first_outcome)) if version > 1 else None
        self.revision = (
            Regression(BLUR_FEATURES + DETECTOR_FEATURES + 6, 24, 3).zeroed() if version > 2 else None
        )

    def forward(self, features: Tensor) -> Prediction:
        """From `judge_features.features`, and the further ones as far as they follow."""
        answers = self._corrected_answers(features)
        if self.revision is not None and features.shape[-1] > _CORRECTED:
            answers = answers + F.pad(self.revision(_revision_inputs(features, answers)), (3, 0))
        gain, kernel_error, loss, sharp, share, promise = answers.unbind(-1)
        share = (1.1 * (6 * gain + 3 * share + 1.5).sigmoid() - 0.05).clamp(0, 1)
        return Prediction(3 * gain, kernel_error.sigmoid(), 2 * loss - 7, 2 * sharp, share, 3 * promise)

    def inputs(self, features: Tensor) -> dict[str, Tensor]:
        """What each of the three regressions reads, by name."""
        return {
            "merit": features[..., :FEATURES],
            "correction": torch.cat([features[..., :_CORRECTED], self._first_answers(features)], -1),
            "revision": _revision_inputs(features, self._corrected_answers(features)),
        }

    def _corrected_answers(self, features: Tensor) -> Tensor:
        first = self._first_answers(features)
        if self.correction is None or features.shape[-1] == FEATURES:
            return F.pad(first, (0, 2))
        return F.pad(first, (0, 2)) + self.correction(torch.cat([features[..., :_CORRECTED], first], -1))

    def _first_answers(self, features: Tensor) -> Tensor:
        answers, none = (self.merit(inputs) for inputs in (features[..., :FEATURES], without_blur(features)))
        return answers - F.pad(none[..., :1], (0, 3))  # so that no change gains nothing

    def outcome(self, prediction: Prediction) -> Outcome:
        weights = self.first_outcome + (0 if self.outcome_change is None else self.outcome_change)
        helps, sharp = (_summary(prediction)[..., None, :] * weights).sum(-1).unbind(-1)
        return Outcome(helps + prediction.mean(prediction.promise), sharp)

    def noise(self, grey: Tensor) -> Tensor:
        """(B, 1, 1, 1): the white noise that would do as much harm as this photo's noise and compression."""
        white, traces = noise_features(grey)
        return (white * self.noise_excess(traces).exp())[..., None, None]

    def noise_excess(self, traces: Tensor) -> Tensor:
        return F.softplus(self.hidden_noise(traces[..., : len(self.hidden_noise.mean)]), beta=4)

    def tone_curve(self, as_stored: Tensor, in_light: Tensor, traces: Tensor) -> Tensor:
        """The log-odds that the blur came before a tone curve."""
        return self.tone(tone_features(as_stored, in_light, traces))[..., 0]


def _revision_inputs(features: Tensor, answers: Tensor) -> Tensor:
    return torch.cat([features[..., _CORRECTED - BLUR_FEATURES :], answers], -1)


def _summary(prediction: Prediction) -> Tensor:
    """1, the gain, the kernel's error, the odds of no blur in the sharpest patches and in all, the share."""
    gain = pooled_gain(prediction.gain.clamp_min(-1), prediction.loss).clamp_max(4)
    sharp = prediction.sharp.clamp(-8, 8)
    sharpest = sharp.topk(1 + sharp.shape[-1] // 8).values.mean(-1)
    error, sharp, share = map(prediction.mean, (prediction.kernel_error, sharp, prediction.share))
    return torch.stack([torch.ones_like(gain), gain, error, sharpest, sharp, share], -1)


def tone_features(as_stored: Tensor, in_light: Tensor, traces: Tensor) -> Tensor:
    """From the features with and without undoing a tone curve, and the traces of processing."""
    return torch.cat(
        [as_stored, in_light - as_stored, traces[:, :NOISE_FEATURES].expand(len(as_stored), -1)], -1
    )
