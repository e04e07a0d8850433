"""The kernel step that fits gradients to gradients."""

from torch import Tensor, nn

from ...config.checks import require_count, require_non_negative
from ...ops.derivatives import inner_gradient
from ...ops.kernels import prune
from ...solvers.kernel_fit import KernelEquations, fit_kernel
from ..coarse_to_fine import State
from ..pyramid import Level


class GradientFit(nn.Module):
    """k = argmin over k ≥ 0 of ‖k * ∇x − ∇y‖² + ridge · ‖∇x‖² ‖k‖², then pruned.

    Parameters
    ----------
    ridge : float
        More gives smoother kernels.
    iterations : int
        Projected gradient steps.
    least_tap, least_island : float
        Pruning: taps under this share of the peak go, and connected parts under this share of the mass.
    whitening : float
        Each frequency counts as its `Level.prominence` to minus this power, so that long edges and repeating
        patterns leave no streaks and echoes.
    """

    capturable = True
    learnable = ("ridge", "whitening")

    def __init__(
        self, ridge: float, iterations: int, least_tap: float, least_island: float, whitening: float = 0.0
    ) -> None:
        super().__init__()
        require_non_negative(ridge=ridge, least_tap=least_tap, least_island=least_island, whitening=whitening)
        require_count(iterations=iterations)
        self.ridge, self.iterations, self.whitening = ridge, iterations, whitening
        self.least_tap, self.least_island = least_tap, least_island

    def forward(self, level: Level, state: State) -> Tensor:
        gain, blurred = level.once(self._whitened)
        sharp = level.tapered_spectrum(inner_gradient(state.latent)) * gain
        equations = KernelEquations.from_spectra(sharp, blurred, level.canvas.shape, level.kernel_size)
        kernel = fit_kernel(equations, state.kernel, self.ridge * equations.energy, self.iterations)
        return prune(kernel, self.least_tap, self.least_island)

    def _whitened(self, level: Level) -> tuple[Tensor | float, Tensor]:
        """The whitening filter, and ∇y's spectrum under it."""
        gain = level.prominence ** (-self.whitening / 2) if self.whitening else 1.0
        return gain, level.gradient_spectrum * gain
