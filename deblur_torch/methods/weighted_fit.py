"""A kernel step that listens only where the latent image can be believed."""

from typing import Any

import torch
from torch import Tensor

from ..ops.blur import UniformBlur
from ..ops.derivatives import inner_gradient
from ..ops.filters import box_mean, dilate, keep_above
from ..settings import require_non_negative
from .coarse_to_fine import State
from .gradient_fit import GradientFit
from .pyramid import Level

_TEXTURE_RADIUS = 8


class WeightedFit(GradientFit):
    """`GradientFit` under smooth weights, which fall around clipped lights and in unexplained texture.

    The weight is (1 + local misfit / its median)^−`texture_exponent`, and 1 − `lamp_discount` of that
    within the kernel's reach of a lamp. A `crispness` above 0 takes true edges as sharper than the
    latent image's, and gives wider kernels.
    """

    def __init__(self, texture_exponent: float, lamp_discount: float, crispness: float, **fit: Any) -> None:
        super().__init__(**fit)
        require_non_negative(texture_exponent=texture_exponent, lamp_discount=lamp_discount)
        self.texture_exponent, self.lamp_discount, self.crispness = texture_exponent, lamp_discount, crispness

    def spectra(self, level: Level, state: State) -> tuple[Tensor, Tensor]:
        if state.round == 0:
            state.memory["away from lamps"] = 1 - self.lamp_discount * near_lamps(
                level.blurred, level.kernel_size
            )
        weights = state.memory["away from lamps"]
        if self.texture_exponent:
            weights = weights * self._explained(level, state)
        sharp, blurred = (
            level.tapered_spectrum(inner_gradient(image) * weights) for image in (state.latent, level.blurred)
        )
        return sharp * (self.crispness * level.gradient_power).exp(), blurred

    def _explained(self, level: Level, state: State) -> Tensor:
        canvas = level.canvas
        residual = level.blurred - canvas.crop(UniformBlur(state.kernel, canvas)(canvas.wrap(state.latent)))
        misfit = inner_gradient(residual).square().sum(1, keepdim=True)
        misfit = box_mean(box_mean(misfit, _TEXTURE_RADIUS), _TEXTURE_RADIUS)
        usual = (
            misfit[..., ::_TEXTURE_RADIUS, ::_TEXTURE_RADIUS].flatten(1).median(1).values.view(-1, 1, 1, 1)
        )
        return torch.pow(
            1 + misfit / usual.clamp_min(level.noise.square() / level.step**2), -self.texture_exponent
        )


def near_lamps(grey: Tensor, kernel_size: int) -> Tensor:
    """From 0 to 1. A lamp is nearly white and well above its surroundings; white paper and sky are not."""
    lamps = keep_above(grey, 0.95) * keep_above(grey - box_mean(grey, max(kernel_size, 6)), 0.2)
    return box_mean(dilate(lamps, kernel_size // 2), max(1, kernel_size // 4))
