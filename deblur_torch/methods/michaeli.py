"""Michaeli and Irani 2014, "Blind deblurring using internal patch recurrence": Algorithm 1's steps."""

import math
from collections.abc import Sequence

from torch import Tensor, nn

from ..ops.derivatives import inner_gradient
from ..ops.kernels import normalise
from ..priors.recurrence import PatchRecurrence
from ..settings import require_above, require_count, require_non_negative
from ..solvers.kernel_fit import KernelEquations, fit_kernel
from .coarse_to_fine import State
from .pyramid import Level


class RecurrenceStep(nn.Module):
    """Steps 1 and 2: deblur with the current kernel, towards the patches of a smaller copy.

    There is one alternation for each of `prior_weights` (β). With `end_on_patches` the result is
    the patch-built image z rather than x. In a photo of under `small_below` pixels, where good matches
    are few, the prior's tolerance is `small_slack` times as wide.
    """

    carries_latent = True

    learnable = ("prior_weights",)

    def __init__(
        self,
        prior: PatchRecurrence,
        prior_weights: Sequence[float],
        end_on_patches: bool,
        small_below: int = 0,
        small_slack: float = 1.0,
    ) -> None:
        super().__init__()
        require_count(**{"the number of prior_weights": len(prior_weights)})
        require_count(0, small_below=small_below)
        require_above(0, small_slack=small_slack)
        for weight in prior_weights:
            require_above(0, prior_weights=weight)
        self.prior, self.prior_weights, self.end_on_patches = prior, prior_weights, end_on_patches
        self.small_below, self.small_slack = small_below, small_slack

    def forward(self, level: Level, state: State) -> Tensor:
        small = math.prod(level.shape) * level.step**2 < self.small_below
        rebuild = self.prior(state.latent, self.small_slack if small else 1.0)  # Section 3.1
        system = level.wiener_system(state.kernel, 1.0)
        image = state.latent
        for turn, weight in enumerate(self.prior_weights, state.round * len(self.prior_weights)):
            if not self.end_on_patches:
                image = rebuild(image, turn)  # Eq. 14
            image = level.canvas.crop(system(weight, level.canvas.wrap(image)))  # Eq. 11
            if self.end_on_patches:
                image = rebuild(image, turn)  # Eq. 14
        return image


class RidgeFit(nn.Module):
    """Step 3: k = argmin ‖y − k * x‖² + λ₂ ‖k‖² (Eq. 10), with k ≥ 0 from round `non_negative_from`.

    λ₂ is `ridge` plus `relative_ridge` times x's summed squared gradient in its weaker direction.
    """

    learnable = ("ridge", "relative_ridge")

    def __init__(self, ridge: float, relative_ridge: float, non_negative_from: int, iterations: int) -> None:
        super().__init__()
        require_non_negative(ridge=ridge, relative_ridge=relative_ridge)
        require_count(iterations=iterations, non_negative_from=non_negative_from)
        self.ridge, self.relative_ridge = ridge, relative_ridge
        self.non_negative_from, self.iterations = non_negative_from, iterations

    def forward(self, level: Level, state: State) -> Tensor:
        sharp, blurred = _spectrum(level, state.latent), level.once(_blurred_spectrum)
        equations = KernelEquations.from_spectra(sharp, blurred, level.canvas.shape, level.kernel_size)
        edges = (inner_gradient(state.latent) * level.taper).square().sum((-2, -1)).amin(1).view(-1, 1, 1)
        ridge = self.ridge + self.relative_ridge * edges
        if state.round + 1 < self.non_negative_from:
            return normalise(fit_kernel(equations, state.kernel, ridge, self.iterations, non_negative=False))
        return normalise(fit_kernel(equations, state.kernel, ridge, 4 * self.iterations))


def _spectrum(level: Level, image: Tensor) -> Tensor:
    return level.tapered_spectrum(image - image.mean((-2, -1), keepdim=True))


def _blurred_spectrum(level: Level) -> Tensor:
    return _spectrum(level, level.blurred)
