"""Algorithm 1: the kernel from its power spectrum, and the spectrum's supports from the kernel."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from ...config.checks import require_above, require_count, require_non_negative
from ...ops.fourier import fast_size, spatial_shape
from ...ops.groups import upload
from ...ops.kernels import normalise, prune, resample_kernel, safe_centre
from ...ops.windows import best_window
from ...pipeline.problem import Estimate, Problem
from ...progress import Progress
from ..estimator import KernelEstimator

# The paper asks for about 512², and a 512² photo cropped by its blur should still pass.
_MIN_RELIABLE_PIXELS = 480**2
_MAX_LEVEL = 0.5  # of the peak: every tap of a wide kernel has little mass
_HAZE_TAP, _HAZE_ISLAND = 0.08, 0.02  # of the peak, and of the mass


class Goldstein(KernelEstimator):
    """Blind estimation from the blurred image's spectrum, with no latent image and no pyramid.

    Parameters
    ----------
    spectrum : Module
        Measures the photo once, and returns a function from the last kernel, or None, to the magnitude of the
        kernel's spectrum.
    retrieval : Module
        Finds a kernel from that magnitude and a starting phase.
    choice : Module
        Picks among the candidates and their mirrors.
    window : int
        The statistics come from the most corner-rich window of this side, which bounds time and memory.
    oversampling : float
        The Fourier grid's side, in kernel sizes.
    rounds, starts : int
        N_outer, the passes of Algorithm 1; and N_guesses, the random phases in each.
    least_tap, least_island : float
        Pruning: taps under this share of the peak go, and connected parts under this share of the mass.
    min_tap_mass : float
        Taps under this share of the sum go too.
    """

    def __init__(
        self,
        spectrum: nn.Module,
        retrieval: nn.Module,
        choice: nn.Module,
        window: int,
        oversampling: float,
        rounds: int,
        starts: int,
        least_tap: float,
        least_island: float,
        min_tap_mass: float = 0.0,
        **shared: Any,
    ) -> None:
        super().__init__(**shared)
        require_count(16, window=window)
        require_above(1, oversampling=oversampling)
        require_count(rounds=rounds, starts=starts)
        require_non_negative(least_tap=least_tap, least_island=least_island, min_tap_mass=min_tap_mass)
        self.spectrum, self.retrieval, self.choice = spectrum, retrieval, choice
        self.window, self.oversampling, self.rounds, self.starts = window, oversampling, rounds, starts
        self.least_tap, self.least_island, self.min_tap_mass = least_tap, least_island, min_tap_mass
        self.learn_through(spectrum, retrieval)

    def fit(self, problem: Problem) -> Estimate:
        size, grid = problem.kernel_size, fast_size(math.ceil(self.oversampling * problem.kernel_size))
        grey = best_window(problem.grey, max(self.window, 2 * size))
        magnitude_given = self.spectrum(grey, problem.noise, size, grid)
        choose = self.choice(grey.detach(), problem.noise, size)
        shape = (self.rounds, 1, self.starts, grid, grid // 2 + 1)
        turns = torch.rand(shape, generator=problem.generator, device="cpu").to(grey.dtype)
        phases = upload(turns, grey.device) * (2 * math.pi)
        kernel = None
        for done, phase in enumerate(phases, 1):
            # A round hands on only the supports, which are whole numbers, so only the last has a gradient.
            with torch.set_grad_enabled(torch.is_grad_enabled() and done == self.rounds):
                candidates = self._tidy(self.retrieval(magnitude_given(kernel), phase, size))
            kernel = choose(torch.cat([candidates, candidates.flip(-2, -1)], 1))
            problem.callback(Progress("kernel", done / self.rounds, kernel))
        assert kernel is not None
        return Estimate(kernel, warnings=_weak_statistics(grey))

    def _tidy(self, candidates: Tensor) -> Tensor:
        kernels = candidates.flatten(0, 1)
        peak = normalise(kernels.detach()).amax((1, 2), keepdim=True)
        level = (self.min_tap_mass / peak).clamp_max(_MAX_LEVEL).clamp_min(self.least_tap)
        kernels = prune(kernels, level, self.least_island)
        # Retrieval leaves a kernel anywhere in its frame, and unpruned haze must not pin it there.
        centre = safe_centre(prune(kernels, _HAZE_TAP, _HAZE_ISLAND)).round()
        return resample_kernel(kernels, kernels.shape[-1], centre=centre).view_as(candidates)


def _weak_statistics(grey: Tensor) -> tuple[str, ...]:
    height, width = spatial_shape(grey)
    if height * width >= _MIN_RELIABLE_PIXELS:
        return ()
    return (
        f"{width}×{height} pixels give weak statistics: this method needs about 512×512, "
        "so its kernel may be poor; try method=l0",
    )
