"""The learned solver, for any blur and any number of channels."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..blur import Blur
from ..blur.kernels import halved
from ..config.checks import require_count, require_non_negative
from ..networks.judge import JudgeNetwork
from ..networks.solver import in_type_of
from ..ops.blur import BlurOperator, UniformBlur
from ..ops.borders import Canvas
from ..ops.fourier import spatial_shape
from ..ops.kernels import delta_kernel
from ..ops.noise import noise_level
from .deconvolver import Deconvolver, Tile
from .noise import judged_noise
from .unrolled import Observation, UnrolledNetwork

_BRIGHTEST = 1.5


class Learned(Deconvolver):
    """Four Fourier solves, each followed by a small U-Net, trained end to end on simulated photos.

    Parameters
    ----------
    network : UnrolledNetwork
        As ``task=train model=solver`` writes it.
    judge : JudgeNetwork
        Measures the noise, also where JPEG hides it.
    kernel_error : float
        How wrong a blur with no error map may be, from 0 for exact to 1. More gives less ringing, and a
        softer picture.
    border_iterations : int
        Of conjugate gradients on the unobserved pixels, before each Fourier solve.
    """

    def __init__(
        self,
        network: UnrolledNetwork,
        judge: JudgeNetwork,
        kernel_error: float,
        border_iterations: int,
        **shared: Any,
    ) -> None:
        super().__init__(**shared)
        require_non_negative(kernel_error=kernel_error)
        require_count(border_iterations=border_iterations)
        self.network, self.judge = network, judge
        self.kernel_error, self.border_iterations = kernel_error, border_iterations

    def measure_noise(
        self, image: Tensor, blur: Blur, confidence: Tensor | None, measured: Tensor | None = None
    ) -> Tensor:
        """The network is told the blur's `error`, so the `confidence` adds nothing."""
        noise = judged_noise(image, blur, self.judge) if measured is None else measured.to(image)
        return noise.clamp_min(self.least_noise)

    def restore(self, tile: Tile) -> Tensor:
        if tile.is_sharp:
            return tile.padded  # a sharp photo is not denoised
        gamma, channels = tile.model.gamma, tile.image.shape[1]
        # The network was trained on values up to white, and a float image may be on any scale.
        scale = (tile.image.detach().abs().amax((1, 2, 3), keepdim=True) / _BRIGHTEST).clamp_min(1)
        noise = tile.noise / scale / channels**0.5
        observed = Observation(
            tile.padded / scale,
            tile.seen,
            tile.blur,
            noise,
            self._error_map(tile),
            None if gamma is None else gamma.view(-1, 1, 1, 1),
            None if self.network.lights is None else _half_blur(tile),
            is_exact=tile.model.error is None and not self.kernel_error,
            cg_iterations=tile.cg_iterations,
        )
        network = in_type_of(self.network, tile.image)
        if channels in (1, 3):
            return scale * network(observed, self.border_iterations)
        planes = (
            replace(observed, image=plane, noise=tile.noise / scale) for plane in observed.image.split(1, 1)
        )
        return scale * torch.cat([network(plane, self.border_iterations) for plane in planes], 1)

    def _error_map(self, tile: Tile) -> Tensor:
        if tile.model.error is None:
            return torch.full_like(tile.noise, self.kernel_error)
        left, _, top, _ = tile.canvas.margins
        corner, extent = (tile.origin[0] - top, tile.origin[1] - left), tile.extent
        rows, columns = (
            torch.linspace(start, start + side, max(2, side // 16), device=tile.image.device) * (2 / whole)
            - 1
            for start, side, whole in zip(corner, tile.canvas.shape, extent, strict=True)
        )
        grid = torch.stack(torch.meshgrid(columns, rows, indexing="xy"), -1).to(tile.image)
        error = tile.model.error.expand(len(tile.image), -1, -1, -1)
        return F.grid_sample(
            error, grid.expand(len(error), -1, -1, -1), padding_mode="border", align_corners=False
        )


def _half_blur(tile: Tile) -> BlurOperator:
    inner, shape, origin, frame = (
        (-(-height // 2), -(-width // 2))
        for height, width in (tile.canvas.inner, tile.canvas.shape, tile.origin, tile.extent)
    )
    return halved(tile.model, tile.extent).on(Canvas(inner, shape), origin, frame)


class NetworkDenoiser(nn.Module):
    """The learned solver as a denoiser: its blur is the identity.

    Parameters
    ----------
    network : UnrolledNetwork
        As ``task=train model=solver`` writes it.
    """

    def __init__(self, network: UnrolledNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, image: Tensor, sigma: Tensor | float) -> Tensor:
        shape, channels = spatial_shape(image), image.shape[1]
        if channels not in (1, 3):
            return torch.cat([self(plane, sigma) for plane in image.split(1, 1)], 1)
        no_blur = UniformBlur(delta_kernel(1, image), Canvas(shape, shape))
        noise = noise_level(image, sigma) / channels**0.5
        observed = Observation(image, None, no_blur, noise, 0 * noise, is_exact=True)
        return in_type_of(self.network, image)(observed, 1)
