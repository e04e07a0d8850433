"""An image step to train: the log prior's picture, and a small network's correction of it."""

import torch
from log_prior import LogPriorStep
from torch import Tensor, nn

from deblur_torch.methods import Level, State


class TrainedStep(nn.Module):
    """The correction starts at zero, so training starts from a step that works."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.prior = LogPriorStep(5e-4, 0.01)
        self.features = nn.Conv2d(2, width, 5, padding="same", padding_mode="replicate")
        self.correction = nn.Conv2d(width, 1, 5, padding="same", padding_mode="replicate", bias=False)
        nn.init.zeros_(self.correction.weight)

    def forward(self, level: Level, state: State) -> Tensor:
        latent = self.prior(level, state)
        both = torch.cat([latent, latent - level.blurred], 1)
        return latent + self.correction(self.features(both).relu())
