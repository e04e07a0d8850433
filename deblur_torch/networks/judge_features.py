"""The judge's features: how well a kernel agrees with a photo.

Blur multiplies the spectrum, so there are two things to check. The kernel's magnitude must explain
the spectrum's ripples. And removing its phase must make the gradients sparse again.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.borders import Canvas
from ..ops.clipping import CLIPPED
from ..ops.derivatives import gradient
from ..ops.filters import box_mean, keep_above
from ..ops.fourier import gradient_power, power, spatial_shape, transfer_function
from ..ops.kernels import delta_kernel, reframe
from ..ops.noise import MIN_NOISE, block_grain, estimate_noise
from ..ops.spots import spread
from ..priors.spectrum import SpectrumModel

NOISE_FEATURES, GRAIN_FEATURES, PHOTO_FEATURES, KERNEL_FEATURES = 11, 12, 20, 23

_BAND = (0.04, 0.42)  # cycles a pixel; above it, resampling and JPEG shape the spectrum
_RINGS = ((0.02, 0.06), (0.06, 0.12), (0.12, 0.22), (0.22, 0.4))
_LAGS = 15  # pixels; the smoothing of the spectrum that whitens a photo
_QUIETEST = 0.08  # a share of the blocks
_WIENER_WEIGHT = 0.02


def noise_features(grey: Tensor) -> tuple[Tensor, Tensor]:
    """The white noise (B, 1), and (B, NOISE_FEATURES + GRAIN_FEATURES) traces of the noise that it misses.

    JPEG and denoising empty the highest frequencies of 8×8 blocks, but not across those blocks' edges or at
    half the size. Coarse grain shows only at a third and a quarter of the size. Unlike a texture or a page
    of text, it leaves no block quiet, and has no direction.
    """
    white = estimate_noise(grey)[:, 0, 0]
    traces, quietest = [block_grain(grey), block_grain(grey[..., 4:, 4:])], []
    for scale in (2, 3, 4):
        small = F.avg_pool2d(grey, scale, ceil_mode=True)
        traces += [block_grain(small), estimate_noise(small)[:, 0, 0]]
        quietest.append(estimate_noise(small, _QUIETEST)[:, 0, 0])
    ratios = (torch.cat(traces + quietest, 1).clamp_min(0.3 * MIN_NOISE) / white).log()
    fine, coarse = ratios.split([NOISE_FEATURES - 1, GRAIN_FEATURES - 1], 1)
    down, across = ((slopes.abs().mean((2, 3)) + 1e-4).log() for slopes in gradient(small))
    return white, torch.cat([fine, (white / 0.004).log(), coarse, (down - across).abs()], 1)


def features(grey: Tensor, noise: Tensor, kernels: Tensor, block: int, floor: float) -> Tensor:
    """(B, n, PHOTO_FEATURES + KERNEL_FEATURES), for `grey` (B, 1, H, W) under each of `kernels` (B, n, s, s).

    `block` and `floor` are those of `SpectrumModel`.
    """
    block = min(block, *spatial_shape(grey)) // 2 * 2
    size = min(kernels.shape[-1], block - 1)
    kernels = reframe(kernels.flatten(0, 1), size).unflatten(0, kernels.shape[:2])
    with_delta = torch.cat([delta_kernel(size, grey)[:, None], kernels], 1)
    model = SpectrumModel(grey, noise, block, _BAND)
    measured = torch.stack(
        [*_magnitude_features(model, with_delta, floor), *_phase_features(grey, with_delta)], -1
    )
    # Each measure depends mostly on the scene, so its value under a delta kernel is subtracted.
    about_kernel = [measured[:, 1:] - measured[:, :1], measured[:, 1:, :1].exp(), _shape_features(kernels)]
    about_photo = torch.cat(
        [_photo_features(grey, noise, model), measured[:, 0, :1], measured[:, 0, -4:-2]], 1
    )
    every = torch.cat([about_photo[:, None].expand(-1, kernels.shape[1], -1), *about_kernel], -1)
    return every.nan_to_num(0.0, 0.0, 0.0)


def without_blur(found: Tensor) -> Tensor:
    """What `features` gives for the same photos under a kernel of a single tap."""
    photo, zero = found[..., :PHOTO_FEATURES], torch.zeros_like(found[..., :1])
    return torch.cat(
        [photo, *[zero] * (KERNEL_FEATURES - 5), photo[..., -3:-2].exp(), zero + math.log(0.5), *[zero] * 3],
        -1,
    )


def _magnitude_features(model: SpectrumModel, kernels: Tensor, floor: float) -> list[Tensor]:
    """Whittle's misfit; the kernel's power in each ring; and how uneven the restored spectrum is there."""
    response = model.response(kernels, floor)
    restored = ((model.measured + 1e-12) / response).log()
    passed = [model.band_mean(response, *ring).clamp_min(1e-6).log() for ring in _RINGS]
    uneven = [
        model.band_mean((restored - model.band_mean(restored, *ring)).square(), *ring) for ring in _RINGS[1:]
    ]
    rings = [value[..., 0, 0] for value in (*passed, *((value + 0.05).log() for value in uneven))]
    return [(model.misfit(kernels, floor) + 1e-4).log(), *rings]


def _phase_features(grey: Tensor, kernels: Tensor) -> list[Tensor]:
    """How sparse the gradients are: of a Wiener result, and of the whitened photo under the phase alone.

    The latter has the same power under every kernel, so that no kernel wins by merely sharpening.
    """
    canvas = Canvas.around(grey, (kernels.shape[-1] + 8,) * 2)
    spectrum, transfer = torch.fft.rfft2(canvas.wrap(grey)), transfer_function(kernels, canvas.shape)
    slopes, passed = gradient_power(canvas.shape, grey), power(transfer)
    rows, columns = (
        torch.fft.fftfreq(side, 1 / side, device=grey.device, dtype=grey.dtype) for side in canvas.shape
    )
    window = (-(rows[:, None].square() + columns.square()) / (2 * _LAGS**2)).exp()
    smooth = torch.fft.rfft2(torch.fft.irfft2(power(spectrum) * slopes, s=canvas.shape) * window).real
    whitened = (
        spectrum * (smooth.clamp_min(0) + 1e-6 * smooth.mean((2, 3), keepdim=True).abs() + 1e-12).rsqrt()
    )
    turned = whitened * transfer.conj() * (passed + 1e-9).rsqrt()
    rim = min(12, min(spatial_shape(grey)) // 8)

    def edges(filtered: Tensor) -> Tensor:
        down, across = gradient(torch.fft.irfft2(filtered, s=canvas.shape))
        return canvas.crop(torch.addcmul(down * down, across, across))[..., rim:-rim, rim:-rim]

    wiener = edges(spectrum * transfer.conj() / (passed + _WIENER_WEIGHT * slopes))
    fine, coarse = (edges(turned * (-width * slopes).exp()) for width in (0.3, 1.0))
    return [(wiener.mean((2, 3)) + 1e-10).log(), *_sparsity(wiener), *_sparsity(fine), *_sparsity(coarse)]


def _sparsity(energy: Tensor) -> list[Tensor]:
    """Over the whole window, in two norms, and within each neighbourhood."""
    energy = energy / (energy.mean((2, 3), keepdim=True) + 1e-20)
    around = box_mean(F.avg_pool2d(energy, 4, ceil_mode=True), 4)
    around = F.interpolate(around, spatial_shape(energy), mode="nearest")
    terms = (energy.sqrt(), (energy + 0.05).log(), (energy / (around + 0.1) + 0.05).log())
    return [-10 * term.mean((2, 3)) for term in terms]


def _shape_features(kernels: Tensor) -> Tensor:
    sizes = spread(kernels) + 0.5, kernels.square().sum((2, 3)), kernels.amax((2, 3))
    # The share of the mass that lies in faint taps: high in a noisy estimate, low in a true trail.
    faint = (kernels * (1 - keep_above(kernels, 0.15 * sizes[2][..., None, None]))).sum((2, 3))
    return torch.stack([*(size.log() for size in sizes), faint], -1)


def _photo_features(grey: Tensor, noise: Tensor, model: SpectrumModel) -> Tensor:
    """The spectrum's slope, and how quickly the strongest edges rise, by direction."""
    rings = (
        torch.cat([model.band_mean(model.measured, *ring) for ring in _RINGS], 1).flatten(1).add(1e-12).log()
    )
    height, width = spatial_shape(grey)
    rises = []
    for lag in (1, 2, 4, 8):
        steps = ((0, lag), (lag, 0), (lag, lag), (lag, -lag))
        pairs = (grey - grey.roll(step, (2, 3)) for step in steps)
        inner = torch.cat([pair[..., lag:, lag : width - min(lag, width - lag - 1)] for pair in pairs], 1)
        rises.append((inner.square().square().mean((2, 3)) + 1e-16).log() / 4)
    growth = torch.stack(rises, 1).diff(dim=1)
    clipped = (keep_above(grey, CLIPPED).mean((1, 2, 3)) + 1e-3).log()
    facts = [rings[:, 0] / 2, (noise.flatten() + 1e-4).log(), clipped, grey.mean((1, 2, 3))]
    facts.append(torch.full_like(clipped, math.log(min(height * width, 256**2))))
    return torch.cat(
        [rings.diff(dim=1), growth.amin(2), growth.amax(2), growth.mean(2), torch.stack(facts, 1)], 1
    )
