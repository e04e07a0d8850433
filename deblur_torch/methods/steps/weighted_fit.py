"""A kernel step that down-weights the pixels which the latent image explains poorly."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ...config.checks import require_above, require_count, require_non_negative
from ...ops.borders import border_window
from ...ops.derivatives import gradient_adjoint, inner_gradient
from ...ops.filters import TentGrid, median_of_each
from ...ops.fourier import central_lags, power, transfer_function
from ...ops.kernels import clear_haze, prune
from ...solvers.kernel_fit import KernelEquations, fit_kernel
from ..coarse_to_fine import State
from ..pyramid import Level

_TEXTURE_RADIUS, _TEXTURE_STRIDE = 16, 4
_HEAVY_GRAIN = 1.5  # times 1% noise


class _Terms(NamedTuple):
    """The terms that follow from the settings on one level."""

    boost: Tensor  # the filter that makes the latent image's edges crisper
    whitening: Tensor
    inside: Tensor  # 1, fading out at the borders
    texture_grid: TentGrid  # the weights are smooth, so a sparse grid holds them
    min_residual: Tensor
    ridge: Tensor
    threshold_scale: Tensor  # scales the pruning's thresholds


class WeightedFit(nn.Module):
    """A Newton step on ‖w · ∇(k * x − y)‖² + ridge · ‖w ∇x‖² ‖k‖² over k ≥ 0, then pruned.

    The gradient is exact, so the weights w add no bias, as tapering would. Settings are for 1% noise: they
    relax for less, and smooth more for much more.

    Parameters
    ----------
    texture_exponent : float
        w is (1 + the local residual over its median) to minus this power, which discounts texture that the
        latent image lacks.
    crispness : float
        Above 0, true edges are taken as sharper than the latent image's, which widens the kernel.
    ridge, iterations, whitening : float and int
        As in `GradientFit`.
    least_patch, over_background : float
        The thresholds of `clear_haze`. More gives a cleaner kernel, and may lose faint trails.
    least_tap, least_island : float
        Pruning: taps under this share of the peak go, and connected parts under this share of the mass.
    highest_peak : float
        For those thresholds, a tap with a larger share of the mass counts as this.
    """

    capturable = True
    learnable = ("texture_exponent", "crispness", "ridge", "whitening")

    def __init__(
        self,
        texture_exponent: float,
        crispness: float,
        ridge: float,
        iterations: int,
        least_patch: float,
        over_background: float,
        least_tap: float,
        least_island: float,
        whitening: float = 0.0,
        highest_peak: float = 1.0,
    ) -> None:
        super().__init__()
        require_non_negative(texture_exponent=texture_exponent, ridge=ridge, whitening=whitening)
        require_above(0, highest_peak=highest_peak)
        require_non_negative(crispness=crispness, least_tap=least_tap, least_island=least_island)
        require_non_negative(least_patch=least_patch, over_background=over_background)
        require_count(iterations=iterations)
        self.texture_exponent, self.whitening = texture_exponent, whitening
        self.highest_peak = highest_peak
        self.crispness, self.ridge, self.iterations = crispness, ridge, iterations
        self.least_patch, self.over_background = least_patch, over_background
        self.least_tap, self.least_island = least_tap, least_island

    def forward(self, level: Level, state: State) -> Tensor:
        terms, equations = level.once(self._terms), self.equations(level, state)
        kernel = fit_kernel(equations, state.kernel, terms.ridge * equations.energy, self.iterations)
        # Where the camera paused, one bright spot would set thresholds that erase the rest of the trail.
        peak = kernel.amax((-2, -1), keepdim=True) / kernel.sum((-2, -1), keepdim=True).clamp_min(1e-12)
        threshold_scale = terms.threshold_scale * (self.highest_peak / peak).clamp_max(1)
        kernel = clear_haze(kernel, self.least_patch * threshold_scale, self.over_background)
        return prune(kernel, self.least_tap * threshold_scale, self.least_island)

    def equations(self, level: Level, state: State) -> KernelEquations:
        """The quadratic model of the weighted misfit about the kernel so far."""
        canvas, size, terms = level.canvas, level.kernel_size, level.once(self._terms)
        latent = canvas.wrap(state.latent) if state.on_canvas is None else state.on_canvas
        sharp = torch.fft.rfft2(latent) * terms.boost
        transfer = transfer_function(state.kernel[:, None], canvas.shape)
        reblurred = canvas.crop(torch.fft.irfft2(sharp * transfer, s=canvas.shape))
        residual = inner_gradient(level.blurred - reblurred)
        weights = self._weights(terms, residual)
        pull = torch.fft.rfft2(gradient_adjoint(*canvas.embed(residual * weights.square()).split(1, 1)))
        slope = central_lags((pull * sharp.conj() * terms.whitening)[:, 0], canvas.shape, (size, size))
        weighted = torch.fft.rfft2(inner_gradient(state.latent) * weights, s=canvas.shape)
        curvature = power(weighted).sum(1, keepdim=True) * terms.boost.square() * terms.whitening
        return KernelEquations.around(state.kernel, slope, curvature[:, 0], canvas.shape)

    def _terms(self, level: Level) -> _Terms:
        grain = level.noise / level.contrast.clamp_max(1) / 0.01
        noisiness, excess = grain.clamp(0.2, 1), (grain / (_HEAVY_GRAIN * level.step)).clamp_min(1)
        return _Terms(
            boost=(self.crispness * (noisiness / excess).square() * level.gradient_power).exp(),
            whitening=level.prominence**-self.whitening,
            inside=level.where_known(border_window(level.blurred, 2 * level.kernel_size // 3)),
            texture_grid=TentGrid(level.blurred, _TEXTURE_RADIUS, _TEXTURE_STRIDE),
            min_residual=(level.noise / level.step).square(),
            ridge=(self.ridge * noisiness * excess)[:, 0],
            threshold_scale=noisiness[:, 0].sqrt(),
        )

    def _weights(self, terms: _Terms, residual: Tensor) -> Tensor:
        misfit = terms.texture_grid.means(residual.square().sum(1, keepdim=True))
        usual = median_of_each(misfit[..., ::2, ::2])
        weights = (1 + misfit / usual.clamp_min(terms.min_residual)) ** -self.texture_exponent
        return terms.inside * terms.texture_grid.spread(weights)
