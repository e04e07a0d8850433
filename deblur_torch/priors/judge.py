"""The fitted model that turns evidence into decisions: how much a kernel gains, and how wrong it is."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .evidence import KERNEL_FEATURES, NOISE_FEATURES, PHOTO_FEATURES, noise_features, without_blur

FEATURES = PHOTO_FEATURES + KERNEL_FEATURES
_FARTHEST = 5.0  # standard deviations; a sign beyond what the fit has seen counts as this far


class Prediction(NamedTuple):
    """One value for each photo and kernel."""

    gain: Tensor  # in dB, of a Wiener restoration over the photo
    kernel_error: Tensor  # from 0, exact, to 1, useless
    loss: Tensor  # the logarithm of the photo's squared error against the sharp image
    sharp: Tensor  # the log-odds that the photo has no blur to speak of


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

    def standardise(self, samples: Tensor) -> None:
        self.mean, self.deviation = samples.mean(0), samples.std(0, correction=0) + 1e-3

    def forward(self, features: Tensor) -> Tensor:
        return self.layers(((features - self.mean) / self.deviation).clamp(-_FARTHEST, _FARTHEST))


class JudgeNetwork(nn.Module):
    """It is fitted on kernels of up to 33 px, so a longer blur is judged on a reduced photo."""

    def __init__(self) -> None:
        super().__init__()
        self.merit = Regression(FEATURES, 96, 4)
        self.hidden_noise = Regression(NOISE_FEATURES, 32, 1)
        self.tone = Regression(2 * FEATURES + NOISE_FEATURES, 16, 1)

    def forward(self, features: Tensor) -> Prediction:
        """From `evidence.features`."""
        gain, kernel_error, loss, sharp = self.merit(features).unbind(-1)
        gain = gain - self.merit(without_blur(features))[..., 0]  # so that no change gains exactly nothing
        return Prediction(3 * gain, kernel_error.sigmoid(), 2 * loss - 7, 2 * sharp)

    def noise(self, grey: Tensor) -> Tensor:
        """(B, 1, 1, 1): the white noise that would do as much harm as this photo's noise and compression."""
        white, traces = noise_features(grey)
        return (white * self.noise_excess(traces).exp())[..., None, None]

    def noise_excess(self, traces: Tensor) -> Tensor:
        return F.softplus(self.hidden_noise(traces), beta=4)

    def tone_curve(self, as_stored: Tensor, in_light: Tensor, traces: Tensor) -> Tensor:
        """The log-odds that the blur came before a tone curve."""
        return self.tone(tone_features(as_stored, in_light, traces))[..., 0]


def tone_features(as_stored: Tensor, in_light: Tensor, traces: Tensor) -> Tensor:
    """From the features with and without undoing a tone curve, and the traces of processing."""
    return torch.cat([as_stored, in_light - as_stored, traces.expand(len(as_stored), -1)], -1)
