"""The fitted model that turns evidence into decisions: how much a kernel gains, and how wrong it is."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .evidence import KERNEL_SIGNS, NOISE_SIGNS, PHOTO_SIGNS, noise_signs, without_blur

SIGNS = PHOTO_SIGNS + KERNEL_SIGNS
_FARTHEST = 5.0  # standard deviations; a sign beyond what the fit has seen counts as this far


class Opinion(NamedTuple):
    """One value for each photo and kernel."""

    gain: Tensor  # in dB, of a Wiener restoration over the photo
    kernel_error: Tensor  # from 0, exact, to 1, useless
    loss: Tensor  # the logarithm of the photo's squared error against the sharp image
    sharp: Tensor  # the log-odds that the photo has no blur to speak of


class Regression(nn.Module):
    """Two hidden layers on standardised signs."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, signs: int, width: int, answers: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(signs))
        self.register_buffer("deviation", torch.ones(signs))
        self.layers = nn.Sequential(
            nn.Linear(signs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, answers)
        )

    def standardise(self, samples: Tensor) -> None:
        self.mean, self.deviation = samples.mean(0), samples.std(0, correction=0) + 1e-3

    def forward(self, signs: Tensor) -> Tensor:
        return self.layers(((signs - self.mean) / self.deviation).clamp(-_FARTHEST, _FARTHEST))


class JudgeNetwork(nn.Module):
    """It is fitted on kernels of up to 33 px, so a longer blur is judged on a reduced photo."""

    def __init__(self) -> None:
        super().__init__()
        self.merit = Regression(SIGNS, 96, 4)
        self.hidden_noise = Regression(NOISE_SIGNS, 32, 1)
        self.tone = Regression(2 * SIGNS + NOISE_SIGNS, 16, 1)

    def forward(self, signs: Tensor) -> Opinion:
        """From `evidence.signs`."""
        gain, kernel_error, loss, sharp = self.merit(signs).unbind(-1)
        gain = gain - self.merit(without_blur(signs))[..., 0]  # so that no change gains exactly nothing
        return Opinion(3 * gain, kernel_error.sigmoid(), 2 * loss - 7, 2 * sharp)

    def noise(self, grey: Tensor) -> Tensor:
        """(B, 1, 1, 1): the white noise that would do as much harm as this photo's noise and compression."""
        white, traces = noise_signs(grey)
        return (white * self.noise_excess(traces).exp())[..., None, None]

    def noise_excess(self, traces: Tensor) -> Tensor:
        return F.softplus(self.hidden_noise(traces), beta=4)

    def tone_curve(self, as_stored: Tensor, in_light: Tensor, traces: Tensor) -> Tensor:
        """The log-odds that the blur came before a tone curve."""
        return self.tone(tone_signs(as_stored, in_light, traces))[..., 0]


def tone_signs(as_stored: Tensor, in_light: Tensor, traces: Tensor) -> Tensor:
    """From the signs with and without undoing a tone curve, and from the traces of a camera's processing."""
    return torch.cat([as_stored, in_light - as_stored, traces.expand(len(as_stored), -1)], -1)
