"""The data step for a blur that no FFT diagonalises."""

import torch
from torch import Tensor, nn

from ..ops.blur import BlurOperator, GridBlur, UniformBlur
from ..ops.fourier import apply_filter, gradient_power, spatial_shape
from ..ops.wiener import WienerSystem, for_each_image
from ..solvers.linear import conjugate_gradients
from ..solvers.margins import margin_correction

CG_ITERATIONS = 30  # for a solver that sets none


def least_squares(
    blur: BlurOperator, seen: Tensor, regulariser: Tensor, target: Tensor, start: Tensor | None, steps: int
) -> Tensor:
    """Solve (Kᵀ `seen` K + R) x = `target`, where the filter R has the half spectrum `regulariser`.

    Conjugate gradients are preconditioned by the closed form for the blur's mean power spectrum.
    """
    inverse = (blur.power + regulariser).reciprocal()

    def system(image: Tensor) -> Tensor:
        return blur.adjoint(seen * blur(image)) + apply_filter(image, regulariser)

    return conjugate_gradients(system, target, start, steps, lambda residual: apply_filter(residual, inverse))


def regularised_inverse(
    blur: BlurOperator,
    data: Tensor,
    seen: Tensor | None,
    on_gradients: Tensor,
    on_values: Tensor,
    border_steps: int,
    steps: int,
) -> Tensor:
    """argmin ‖K x − `data`‖² + `on_gradients` ‖∇x‖² + `on_values` ‖x‖², over the `seen` pixels or all.

    One kernel has a closed form, and a grid one in each cell, after `border_steps` on the unseen pixels.
    """
    regulariser = torch.addcmul(on_values, on_gradients, gradient_power(spatial_shape(data), data))
    if not isinstance(blur, UniformBlur | GridBlur):
        seen = data.new_ones(()) if seen is None else seen
        return least_squares(blur, seen, regulariser, blur.adjoint(seen * data), None, steps)
    if seen is not None:
        response = regulariser / (blur.power + regulariser)
        data = data + margin_correction(data, 1 - seen, response, border_steps)
    return blur.invert(data, on_gradients, on_values)


class IterativeSystem(WienerSystem):
    """`WienerSystem` for any operator, on the `seen` pixels alone. Each solve starts from the last one."""

    def __init__(self, blur: BlurOperator, observed: Tensor, seen: Tensor, prior: Tensor | None, steps: int):
        """`prior` is the power spectrum of L, or None for the identity."""
        nn.Module.__init__(self)
        self.blur, self.seen, self.prior, self.steps, self.latent = blur, seen, prior, steps, observed
        self.observing(observed)

    def observing(self, observed: Tensor) -> "IterativeSystem":
        self.data = self.blur.adjoint(self.seen * observed)
        return self

    def forward(self, weight: Tensor | float, pull: Tensor | None = None) -> Tensor:
        weight = for_each_image(weight, self.data)
        target = self.data if pull is None else self.data + weight * pull
        start = pull if self.prior is None and pull is not None else self.latent  # the prior's own mean
        regulariser = weight if self.prior is None else weight * self.prior
        self.latent = least_squares(self.blur, self.seen, regulariser, target, start, self.steps)
        return self.latent

    solve = forward

    def solve_and_reblur(self, weight: Tensor | float, pull: Tensor | None = None) -> tuple[Tensor, Tensor]:
        latent = self(weight, pull)
        return latent, self.blur(latent)
