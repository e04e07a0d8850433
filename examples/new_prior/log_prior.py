"""A new image prior, from outside the package: Σ log(1 + |∇x|² / scale²)."""

import torch
from torch import Tensor, nn

from deblur_torch.methods import Level, State
from deblur_torch.solvers.half_quadratic import split_gradients


class LogPriorStep(nn.Module):
    """Flattens gradients well below `scale` and spares those above it."""

    def __init__(self, weight: float, scale: float) -> None:
        super().__init__()
        self.weight, self.scale = weight, scale

    def forward(self, level: Level, state: State) -> Tensor:
        weight = self.weight * 10 ** (1 - state.progress)  # only the strongest edges at first

        def shrink(down: Tensor, across: Tensor, penalty: Tensor) -> tuple[Tensor, Tensor]:
            keep = (1 - weight / penalty / (down.square() + across.square() + self.scale**2)).clamp_min(0)
            return down * keep, across * keep

        penalties = weight * 3 ** torch.arange(1, 9, device=level.blurred.device)
        system = level.wiener_system(state.kernel, level.gradient_power)
        return level.canvas.crop(split_gradients(system, level.padded, shrink, penalties))
