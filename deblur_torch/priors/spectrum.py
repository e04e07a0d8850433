"""How well a kernel explains a photo's power spectrum, given that sharp photos have smooth ones.

Camera shake multiplies the spectrum by ripples and zeros. A kernel is scored by Whittle's likelihood of
the measured spectrum under |K|² S + noise, at the best smooth S. No latent image enters, so the
score is not biased towards the no-blur solution, and it is a check independent of the edge priors.
"""

import copy
import math

import torch
from torch import Tensor

from ..ops.derivatives import inner_gradient
from ..ops.filters import dilate, keep_above
from ..ops.fourier import central_lags, fast_size, gradient_power, hermitian, power, transfer_function
from ..ops.kernels import normalise, reframe
from ..solvers.kernel_fit import KernelEquations, fit_kernel

_DIRECTIONS = 24  # long edges make streaks, so each direction has its own strength
_NOISE_PENALTY = 0.1  # penalises higher noise, which is confounded with the smooth spectrum
_DAMPING = 0.7


def block_for(grey: Tensor, kernel_size: int) -> int:
    """An even block side that resolves a kernel's ripples, as far as the image allows."""
    return min(fast_size(max(64, 2 * kernel_size)), min(grey.shape[-2:]) // 2 * 2)


class SpectrumModel:
    """The mean spectrum of the gradients of `grey` (B, 1, H, W), over blocks of an even side `block`.

    Only frequencies from `band[0]` to `band[1]` cycles a pixel count.
    """

    def __init__(self, grey: Tensor, noise: Tensor, block: int, band: tuple[float, float]) -> None:
        self.shape = block, block
        taper = torch.sin(
            (torch.arange(block, device=grey.device, dtype=grey.dtype) + 0.5) * (math.pi / block)
        )
        window = taper[:, None] * taper / taper.square().sum()
        self.leakage = torch.fft.irfft2(power(torch.fft.rfft2(window)), s=self.shape)
        blocks = inner_gradient(grey).unfold(2, block, block // 2).unfold(3, block, block // 2).flatten(2, 3)
        spectra = power(torch.fft.rfft2(blocks * window)).sum(1)
        # Strong blocks count about equally, and blocks of little but noise hardly at all.
        energy = spectra.mean((-2, -1), keepdim=True) + 1e-12
        weights = energy / (energy + energy.mean(1, keepdim=True)).square()
        self.measured = (spectra * weights).sum(1, keepdim=True) / weights.sum(1, keepdim=True)
        rows = torch.fft.fftfreq(block, device=grey.device, dtype=grey.dtype)[:, None]
        columns = torch.fft.rfftfreq(block, device=grey.device, dtype=grey.dtype)
        self.radius = radius = torch.hypot(rows, columns)
        white, top = gradient_power(self.shape, grey), min(band[1], 0.7)
        # Clipping and denoising leave less noise on average than the blocks that it was measured in.
        most = self.band_mean(self.measured, 0.7 * top, top) / self.band_mean(white, 0.7 * top, top)
        self.noise = torch.minimum(noise.square(), most) * white + 1e-10
        # Horizons and walls put narrow ridges on the two axes, which a streak in the kernel would explain.
        off_axes = torch.minimum(rows.abs(), columns) * block > 1.5
        self.used = ((radius > band[0]) & (radius < band[1]) & off_axes).to(grey.dtype)
        self.basis = _smooth_basis(radius / min(band[1], 0.5), torch.atan2(rows, columns))

    def resolves(self, kernel_size: int) -> bool:
        """Whether the blocks are large enough to show the ripples of such a kernel's spectrum."""
        return self.shape[0] >= 2 * kernel_size

    def band_mean(self, spectrum: Tensor, low: float, high: float) -> Tensor:
        inside = ((self.radius > low) & (self.radius <= high)).to(spectrum.dtype)
        return (spectrum * inside).sum((-2, -1), keepdim=True) / inside.sum().clamp_min(1)

    def misfit(self, kernels: Tensor, floor: float = 0.0) -> Tensor:
        """(B, n): the mean deviance of the spectrum under kernels (B, n, h, w); 0 is a perfect fit.

        `floor` is the share of a kernel's typical power that fills its zeros, to allow for rough ones.
        Kernels wider than a block are cut to it.
        """
        if kernels.shape[-1] > self.shape[0]:
            kernels = reframe(kernels.flatten(0, 1), self.shape[0] - 1).unflatten(0, kernels.shape[:2])
        response = self.response(kernels, floor)
        expected = response * self.sharp_spectrum(response)[0] + self.noise
        ratio = (self.measured + 1e-10) / expected
        return ((ratio - 1 - ratio.log()) * self.used).sum((-2, -1)) / self.used.sum().clamp_min(1)

    def likeliest_noise(self, kernel: Tensor, gains: Tensor) -> Tensor:
        """(B,): which of the `gains` on the noise's standard deviation best suits `kernel` (B, h, w).

        Whatever fills the kernel's zeros counts: noise that is not white, and the kernel's own error.
        """
        noisier = copy.copy(self)
        noisier.noise = self.noise * gains.square()[:, None, None]
        misfits = noisier.misfit(kernel[:, None].expand(-1, len(gains), -1, -1))
        return gains[(misfits * gains**_NOISE_PENALTY).argmin(1)]

    def polish(self, kernels: Tensor, steps: int, proximal_weight: float) -> Tensor:
        """Move kernels (B, n, s, s) towards the likeliest non-negative ones near their support.

        The power spectrum has no phase, so a term of `proximal_weight` ties each to where it started.
        """
        size, start = kernels.shape[-1], transfer_function(kernels, self.shape)
        outside, coefficients = 1 - dilate(keep_above(kernels, 0.0), 1), None
        for step in range(steps):
            transfer, response = transfer_function(kernels, self.shape), self.response(kernels)
            sharp, coefficients = self.sharp_spectrum(response, coefficients, 1 if step else 5)
            expected = response * sharp + self.noise
            information = sharp / expected * self.used
            slope = self.smear(hermitian(information * (self.measured / expected - 1), self.shape)) * transfer
            slope = slope - proximal_weight * information * (transfer - start)
            curvature = information * (proximal_weight + 2 * response * sharp / expected)
            downhill = _DAMPING * central_lags(slope, self.shape, (size, size))
            equations = KernelEquations.around(kernels, downhill, curvature, self.shape)
            # Outside the support a steep slope holds the taps at zero.
            held = KernelEquations(equations.auto, equations.cross - outside * equations.norm)
            kernels = normalise(fit_kernel(held, kernels, 0.0, 12))
        return kernels

    def smear(self, spectrum: Tensor) -> Tensor:
        """What the blocks' window makes of a spectrum."""
        lags = torch.fft.irfft2(spectrum, s=self.shape)
        return torch.fft.rfft2(lags * self.leakage).real

    def response(self, kernels: Tensor, floor: float = 0.0) -> Tensor:
        typical = kernels.square().sum((-2, -1), keepdim=True)
        return self.smear(power(transfer_function(kernels, self.shape))).clamp_min(0) + floor * typical

    def sharp_spectrum(
        self, response: Tensor, start: Tensor | None = None, steps: int = 5
    ) -> tuple[Tensor, Tensor]:
        """The likeliest smooth S for |K|² = `response`, and its coefficients, by Fisher scoring."""
        identity = torch.eye(len(self.basis), device=response.device, dtype=response.dtype)
        coefficients = start
        if coefficients is None:
            gain = (self.measured * self.used).sum((-2, -1)) / (response * self.used).sum((-2, -1)).clamp_min(
                1e-12
            )
            coefficients = (gain + 1e-12).log()[..., None] * identity[:_DIRECTIONS].sum(0)
        for _ in range(steps):
            signal = response * self._spectrum(coefficients)
            expected = signal + self.noise
            slopes = self.basis * (signal / expected * self.used).flatten(-2)[..., None, :]
            residual = (self.measured / expected - 1).clamp_max(2).flatten(-2)[..., None]
            change = torch.linalg.solve_ex(slopes @ slopes.mT + 0.1 * identity, slopes @ residual).result
            coefficients = coefficients + change[..., 0]
        return self._spectrum(coefficients), coefficients

    def _spectrum(self, coefficients: Tensor) -> Tensor:
        return (coefficients @ self.basis).clamp(-40, 10).exp().unflatten(-1, self.used.shape)


def _smooth_basis(radius: Tensor, angle: Tensor) -> Tensor:
    """Functions whose sum is log S: a tent for each direction, and low powers of the radius."""
    centres = torch.arange(_DIRECTIONS, device=angle.device, dtype=angle.dtype)[:, None, None]
    distance = (angle * (_DIRECTIONS / math.pi) - centres + _DIRECTIONS / 2) % _DIRECTIONS - _DIRECTIONS / 2
    waves = [
        torch.ones_like(angle),
        *(wave(turns * angle) for turns in (2, 4) for wave in (torch.cos, torch.sin)),
    ]
    radial = [radius.clamp_max(1.5) ** degree * wave for degree in (1, 2, 3) for wave in waves]
    return torch.cat(
        [(1 - distance.abs()).clamp_min(0), torch.stack([*radial, (radius + 0.02).log()])]
    ).flatten(1)
