"""The l0 prior on gradients (Xu, Zheng and Jia 2013; Pan et al. 2014) as an image step."""

import math

import torch
from torch import Tensor, nn

from ...config.checks import require_above, require_count
from ...priors.gradients import hard_threshold
from ...solvers.half_quadratic import split_gradients
from ..coarse_to_fine import State
from ..pyramid import Level


class L0Step(nn.Module):
    """x = argmin ‖k * x − y‖² + λ · (the number of pixels where ∇x ≠ 0), by half-quadratic splitting.

    Parameters
    ----------
    first_weight, last_weight : float
        λ at the start and the end of the run. More keeps fewer, stronger edges: safer, and less exact. They
        scale with the image's variance.
    noise_exponent, least_noise : float
        The last weight is for 1% noise, and follows the noise to this power, down to that level.
    last_penalty, iterations : float and int
        The splitting penalty rises from 2λ to the first, in so many steps.
    """

    capturable = True
    learnable = ("first_weight", "last_weight", "last_penalty")

    def __init__(
        self,
        first_weight: float,
        last_weight: float,
        noise_exponent: float,
        last_penalty: float,
        iterations: int,
        least_noise: float = 0.005,
    ) -> None:
        super().__init__()
        require_above(0, first_weight=first_weight, last_weight=last_weight, last_penalty=last_penalty)
        require_above(0, least_noise=least_noise)
        require_count(2, iterations=iterations)
        self.first_weight, self.last_weight, self.noise_exponent = first_weight, last_weight, noise_exponent
        self.last_penalty, self.iterations, self.least_noise = last_penalty, iterations, least_noise

    def forward(self, level: Level, state: State) -> Tensor:
        weight, penalties = self.penalties(level, state)
        thresholds = iter(weight / penalties)
        state.on_canvas = split_gradients(
            level.wiener_system(state.kernel, level.gradient_power),
            level.padded,
            lambda down, across, _: hard_threshold(down, across, next(thresholds)),
            penalties,
        )
        return level.canvas.crop(state.on_canvas)

    def penalties(self, level: Level, state: State) -> tuple[Tensor, Tensor]:
        """λ for this round, and the rising penalties of its splitting."""
        first, last, rise, top = level.once(self._schedule)
        log_weight = torch.lerp(first, last, state.progress)
        return log_weight.exp(), torch.lerp(log_weight + math.log(2), top, rise).exp()

    def _schedule(self, level: Level) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """log λ at the start and the end of the run, the penalty's rise from 0 to 1, and its last log."""
        noise, variance = (level.noise / level.contrast).clamp_min(self.least_noise), level.contrast.square()
        last = self.last_weight * (noise / 0.01) ** self.noise_exponent
        rise = torch.linspace(0, 1, self.iterations, device=last.device, dtype=last.dtype)
        first, top = last.clamp_min(self.first_weight), torch.ones_like(last) * self.last_penalty
        return (first * variance).log(), (last * variance).log(), rise.view(-1, 1, 1, 1, 1), top.log()
