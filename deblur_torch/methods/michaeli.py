"""Michaeli and Irani 2014, "Blind deblurring using internal patch recurrence": Algorithm 1's steps."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from ..config.checks import require_above, require_count, require_non_negative
from ..ops.borders import border_window
from ..ops.derivatives import inner_gradient
from ..ops.fourier import apply_filter, central_lags, power, spatial_shape, transfer_function
from ..ops.kernels import normalise
from ..priors.recurrence import PatchRecurrence
from ..solvers.direct_fit import DirectFit
from ..solvers.kernel_fit import KernelEquations, fit_kernel
from .coarse_to_fine import State
from .pyramid import Level

_USUAL_ENERGY = 0.6  # ‖k‖² times the frame's side, for a trail that crosses it
_RIDGE_RANGE = (0.3, 6.0)

Solve = Callable[[float, Tensor], Tensor]
"""From β and z on the canvas to x."""


class RecurrenceStep(nn.Module):
    """Steps 1 and 2: deblur with the current kernel, towards the patches of a smaller copy.

    Parameters
    ----------
    prior : PatchRecurrence
        Builds the image z from those patches.
    prior_weights : list of float
        β, one for each alternation between z and x.
    end_on_patches : bool
        Return z, and not x.
    train_every : int
        The search keeps its tree or quantiser for so many rounds.
    fade_borders : bool
        Solve Eq. 11 for the change to z, from a residual that fades out at the borders. Otherwise y is padded
        smoothly, which rings where the trail is long beside the level.
    """

    carries_latent = True

    learnable = ("prior_weights",)

    capturable = True

    def __init__(
        self,
        prior: PatchRecurrence,
        prior_weights: Sequence[float],
        end_on_patches: bool,
        train_every: int = 1,
        fade_borders: bool = False,
    ) -> None:
        super().__init__()
        require_count(**{"the number of prior_weights": len(prior_weights)})
        require_count(train_every=train_every)
        for weight in prior_weights:
            require_above(0, prior_weights=weight)
        self.prior, self.prior_weights, self.end_on_patches = prior, prior_weights, end_on_patches
        self.train_every, self.fade_borders = train_every, fade_borders

    def forward(self, level: Level, state: State) -> Tensor:
        if state.round % self.train_every == 0:
            state.memory.pop("index", None)
        rebuild = self.prior(state.latent, memory=state.memory)  # Section 3.1
        deblur = (_faded_solve if self.fade_borders else _padded_solve)(level, state.kernel)
        image = state.latent
        for turn, weight in enumerate(self.prior_weights, state.round * len(self.prior_weights)):
            if not self.end_on_patches:
                image = rebuild(image, turn)  # Eq. 14
            image = level.canvas.crop(deblur(weight, level.canvas.wrap(image)))  # Eq. 11
            if self.end_on_patches:
                image = rebuild(image, turn)  # Eq. 14
        return image


class RidgeFit(nn.Module):
    """Step 3: k = argmin ‖y − k * x‖² + λ₂ ‖k‖² (Eq. 10).

    Parameters
    ----------
    ridge, pixel_ridge, relative_ridge : float
        λ₂ is the first, plus the second for each pixel, plus the third times x's gradient energy in its
        weaker direction. Too little lets texture collapse the kernel, and too much makes it thick.
    noise_exponent : float
        The third is for 1% noise, and follows the noise to this power.
    non_negative_from : int
        The round from which k ≥ 0.
    exact_passes, iterations : int
        Corrections towards the exact minimum, and steps in each. With no pass, both images are tapered and
        gradient steps are taken.
    taps_per_side : int or None
        Only so many times the kernel's side of its taps are free, the nearest to its support. None frees all.
    peak_exponent : float
        The third also follows the kernel's energy to this power. So a kernel that collapses to a dot gets
        more ridge, and one that grows thick gets less.
    """

    capturable = True
    learnable = ("ridge", "relative_ridge", "pixel_ridge")

    def __init__(
        self,
        ridge: float,
        relative_ridge: float,
        non_negative_from: int,
        iterations: int,
        pixel_ridge: float = 0.0,
        exact_passes: int = 0,
        taps_per_side: int | None = None,
        noise_exponent: float = 0.0,
        peak_exponent: float = 0.0,
    ) -> None:
        super().__init__()
        require_non_negative(ridge=ridge, relative_ridge=relative_ridge, pixel_ridge=pixel_ridge)
        require_count(iterations=iterations, non_negative_from=non_negative_from)
        require_count(0, exact_passes=exact_passes)
        require_count(taps_per_side=1 if taps_per_side is None else taps_per_side)
        self.ridge, self.relative_ridge, self.pixel_ridge = ridge, relative_ridge, pixel_ridge
        self.non_negative_from, self.iterations = non_negative_from, iterations
        self.exact_passes, self.taps_per_side = exact_passes, taps_per_side
        self.noise_exponent, self.peak_exponent = noise_exponent, peak_exponent

    def forward(self, level: Level, state: State) -> Tensor:
        sharp, size = _spectrum(level, state.latent), level.kernel_size
        edges = (inner_gradient(state.latent) * level.taper).square().sum((-2, -1)).amin(1).view(-1, 1, 1)
        edges = edges * (level.noise[:, 0].detach() / 0.01).clamp(0.25, 1.5) ** self.noise_exponent
        if self.peak_exponent:
            energy = state.kernel.square().sum((1, 2), keepdim=True) * (size / _USUAL_ENERGY)
            edges = edges * energy.pow(self.peak_exponent).clamp(*_RIDGE_RANGE)
        ridge = self.ridge + self.pixel_ridge * level.once(_pixels) + self.relative_ridge * edges
        non_negative = state.round + 1 >= self.non_negative_from
        if self.exact_passes:
            auto = central_lags(power(sharp)[:, 0], level.canvas.shape, (2 * size - 1,) * 2)
            max_taps = (self.taps_per_side or size) * size
            fit = DirectFit(KernelEquations(auto, state.kernel), ridge, state.kernel, non_negative, max_taps)
            return normalise(self._solve(level, state, fit))
        equations = KernelEquations.from_spectra(
            sharp, level.once(_blurred_spectrum), level.canvas.shape, size
        )
        steps = self.iterations * (4 if non_negative else 1)
        return normalise(fit_kernel(equations, state.kernel, ridge, steps, non_negative))

    def _solve(self, level: Level, state: State, fit: DirectFit) -> Tensor:
        """The faded image's matrix is only nearly the faded residual's, so each pass corrects the last."""
        canvas, kernel, mean = level.canvas, state.kernel, state.latent.mean((-2, -1), keepdim=True)
        sharp = torch.fft.rfft2(canvas.wrap(state.latent - mean))
        product = fit.equations.affine(1.0, 0.0, torch.zeros_like(kernel))
        for _ in range(self.exact_passes):
            transfer = transfer_function(kernel[:, None], canvas.shape)
            residual = level.blurred - mean - canvas.crop(torch.fft.irfft2(sharp * transfer, s=canvas.shape))
            pull = torch.fft.rfft2(canvas.embed(residual * level.taper.square())) * sharp.conj()
            slope = central_lags(pull[:, 0], canvas.shape, spatial_shape(kernel))
            kernel = fit(product(kernel) + slope, self.iterations)
        return kernel


def _padded_solve(level: Level, kernel: Tensor) -> Solve:
    return level.wiener_system(kernel, 1.0)


def _faded_solve(level: Level, kernel: Tensor) -> Solve:
    shape, fade = level.canvas.shape, level.once(_border_fade)
    transfer = transfer_function(kernel[:, None], shape)
    passed = power(transfer)

    def solve(weight: float, target: Tensor) -> Tensor:
        residual = (level.padded - apply_filter(target, transfer)) * fade
        return target + apply_filter(residual, transfer.conj() * (passed + weight).reciprocal())

    return solve


def _border_fade(level: Level) -> Tensor:
    return level.canvas.embed(border_window(level.blurred, level.kernel_size // 2))


def _pixels(level: Level) -> Tensor:
    return level.taper.square().sum()


def _spectrum(level: Level, image: Tensor) -> Tensor:
    return level.tapered_spectrum(image - image.mean((-2, -1), keepdim=True))


def _blurred_spectrum(level: Level) -> Tensor:
    return _spectrum(level, level.blurred)
