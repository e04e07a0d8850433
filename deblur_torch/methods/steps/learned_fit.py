"""The learned kernel step: a weighted Newton step, with a network as the kernel's prior."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...networks.estimator import EstimatorNetwork, compressed
from ...networks.solver import in_type_of
from ...ops.derivatives import gradient
from ...ops.fourier import central_lags, fast_size, power, transfer_function
from ...solvers.admm import non_negative_filter
from ...solvers.kernel_fit import KernelEquations
from ..coarse_to_fine import Edges, State
from ..pyramid import Level
from .learned_edges import blurred_gradients, coverage

_ADMM_STEPS = 3
_TINY = 1e-12
_PRIOR_WEIGHT = 2.0  # of the network's kernel, at frequencies where a window has no signal
_OVER_RELAXATION = 1.6  # the network damps its step for one window's noise, which a joint fit averages out


class _Quadratic(NamedTuple):
    """The misfit about the kernel so far, as half spectra (B, g, g / 2 + 1) on a grid about twice as wide."""

    curvature: Tensor  # of mean 1
    slope: Tensor  # downhill, in the same units
    residual: Tensor  # its power, of mean 1
    tap_error: Tensor  # (B, 1, 1): the standard error of one tap


class LearnedFit(nn.Module):
    """Take a Newton step on ‖w · (k * ∇x − ∇y)‖², and let a small network clean the result.

    The network is told a tap's standard error, so it knows how far to trust the data. It sets the step's
    ridges, and how much less the frequencies count at which the residual is large. ∇x and w come from
    `LearnedEdges`; after any other image step they are the latent image's gradients, and 1.

    Parameters
    ----------
    network : EstimatorNetwork
        As ``task=train model=estimator`` writes it.
    """

    learnable = ("network",)

    def __init__(self, network: EstimatorNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, level: Level, state: State) -> Tensor:
        return self.fit(level, state.kernel, state.edges or _edges_of_latent(level, state))

    def equations(self, level: Level, state: State) -> KernelEquations:
        """For a fit over many windows: a quadratic about the next kernel, scaled by the data's precision."""
        kernel, size, grid = state.kernel, level.kernel_size, level.once(_lag_windows)[1].shape
        model = _quadratic(level, kernel, state.edges or _edges_of_latent(level, state))
        precision = model.tap_error.pow(-2)
        curvature = (_reliability(model, 1.0) * model.curvature + _PRIOR_WEIGHT) * (
            precision / precision.mean()
        )
        change = torch.fft.rfft2(_OVER_RELAXATION * (self._step(level, kernel, model) - kernel), s=grid)
        slope = torch.fft.irfft2(curvature * change, s=grid)[:, :size, :size]
        return KernelEquations.around(kernel, slope, curvature, (grid[0], grid[1]))

    def fit(self, level: Level, kernel: Tensor, edges: Edges) -> Tensor:
        """The next kernel after `kernel` (B, s, s)."""
        return self._step(level, kernel, _quadratic(level, kernel, edges))

    def _step(self, level: Level, kernel: Tensor, model: _Quadratic) -> Tensor:
        network, size = in_type_of(self.network.kernel, kernel), kernel.shape[-1]
        support = level.once(_lag_windows)[1]
        grid, energy = support.shape, kernel.square().sum((1, 2), keepdim=True)
        facts = (
            torch.cat([model.tap_error / energy, energy, model.tap_error * size], 1).flatten(1).log() / 2 + 1
        )
        whitening, ridge, first_penalty, second_penalty = network.schedule(facts).exp().T[..., None, None]
        reliability = _reliability(model, whitening)
        curvature, current = reliability * model.curvature, torch.fft.rfft2(kernel, s=grid)
        data = reliability * model.slope + curvature * current

        def nearest_fit(prior: Tensor, weight: Tensor) -> Tensor:
            """The kernel that fits the data, and follows the spectrum `prior` where they are weak."""
            return torch.fft.irfft2((data + weight * prior) * (curvature + weight).reciprocal(), s=grid)

        free = nearest_fit(current, 0.04 * ridge)
        positive = non_negative_filter(data, curvature, 0.3 * first_penalty, free, support, _ADMM_STEPS)
        free, positive = free[:, :size, :size], positive[:, :size, :size]
        # Taps are in units of a typical tap of the trail, which is ‖k‖² / Σk.
        unit = (positive.square().sum((1, 2), keepdim=True) + 0.05 * energy) / (
            positive.sum((1, 2), keepdim=True) + 0.05
        )
        planes = torch.stack([positive, free, kernel, positive - kernel], 1) * (3 / unit[:, None])
        outputs, features = network.first(compressed(planes), facts)
        cleaned = _cleaned(positive / unit, outputs)
        refitted = nearest_fit(torch.fft.rfft2(cleaned * unit, s=grid), 0.5 * second_penalty)
        refitted = refitted[:, :size, :size] / unit
        planes = torch.stack([3 * cleaned, 6 * (refitted - cleaned)], 1)
        result = (
            _cleaned(torch.lerp(cleaned, refitted, 0.5), network.second(compressed(planes), features)) + _TINY
        )
        return result / result.sum((1, 2), keepdim=True)


def _reliability(model: _Quadratic, whitening: Tensor | float) -> Tensor:
    """A weight on each frequency, less where the residual is large, that keeps the mean curvature at 1."""
    weight = (model.residual + 0.05).pow(-0.4 * whitening)
    return weight / (weight * model.curvature).mean((1, 2), keepdim=True).clamp_min(_TINY)


def _cleaned(taps: Tensor, outputs: Tensor) -> Tensor:
    """With `outputs` of zero, a soft threshold at a tenth of a typical tap."""
    gate, shift = outputs.unbind(1)
    return F.softplus(taps + 0.5 * shift - 0.1, 40) * (2 * torch.sigmoid(3 * gate))


def _quadratic(level: Level, kernel: Tensor, edges: Edges) -> _Quadratic:
    """The slope is exact. The curvature is the weighted edges' power, smoothed to the kernel's lags."""
    shape, (height, width), size = level.canvas.shape, level.shape, kernel.shape[-1]
    windows, support = level.once(_lag_windows)
    sharp = torch.fft.rfft2(edges.sharp, s=shape)
    reblurred = torch.fft.irfft2(sharp * transfer_function(kernel[:, None], shape), s=shape)
    importance = edges.weight.square()
    residual = torch.fft.rfft2((edges.blurred - reblurred[..., :height, :width]) * importance, s=shape)
    powers = [
        power(spectrum).sum(1)
        for spectrum in (torch.fft.rfft2(edges.sharp * edges.weight, s=shape), residual)
    ]
    spectra = torch.stack([(residual * sharp.conj()).sum(1), *powers], 1)
    reach = windows.shape[-1]
    lags = central_lags(spectra, shape, (reach, reach))
    energies = lags[:, 1:, reach // 2, reach // 2, None, None] + _TINY
    lags = lags * windows / torch.cat([energies[:, :1], energies], 1)
    # The kernel's frame starts at the grid's corner, and so must the slope's lags within that frame.
    margin, start = len(support) - reach, size // 2 - reach // 2
    slope, curvature, noise = torch.fft.rfft2(
        F.pad(lags, (0, margin) * 2).roll((start, start), (2, 3))
    ).unbind(1)
    variance = energies[:, 1] / (energies[:, 0] * (importance.sum((2, 3), keepdim=True)[:, 0] + 1))
    return _Quadratic(curvature.abs(), slope, noise.abs(), variance.sqrt().clamp(1e-6, 1).detach())


def _lag_windows(level: Level) -> tuple[Tensor, Tensor]:
    """(3, n, n): tapers on the lags of the slope, the curvature and the residual; and (g, g), the frame."""
    size, like = level.kernel_size, level.blurred
    reach = min(2 * size - 1, (min(level.canvas.shape) - 1) | 1)
    # A triangle's spectrum is not negative, so the smoothed powers are not either.
    triangle = torch.bartlett_window(reach + 2, periodic=False, device=like.device, dtype=like.dtype)[1:-1]
    taper = triangle[:, None] * triangle
    support = F.pad(like.new_ones(size, size), (0, fast_size(reach) - size) * 2)
    return torch.stack([torch.ones_like(taper), taper, taper**3]), support


def _edges_of_latent(level: Level, state: State) -> Edges:
    latent = level.canvas.wrap(state.latent) if state.on_canvas is None else state.on_canvas
    sharp = level.canvas.crop(torch.cat(gradient(latent), 1))
    return Edges(sharp, level.once(blurred_gradients), 0.5 * coverage(level, state.kernel))
