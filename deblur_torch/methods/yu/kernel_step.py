"""Step 2 of Section 3.3: the kernel, in closed form, from the gradients of the salient edges."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...config.checks import require_above, require_count, require_non_negative
from ...ops.derivatives import inner_gradient
from ...ops.edges import orientation_threshold
from ...ops.filters import keep_above
from ...ops.fourier import central_lags, power, transfer_function
from ...ops.kernels import prune
from ..coarse_to_fine import State
from ..pyramid import Level
from .mask import EdgeMask
from .stopping import settled

_LONG_BLUR = 70  # pixels; in wider frames, lighter islands are kept
_ROUNDING = 1e-5  # gradients this weak are left by resampling a blank image


class EdgeFit(nn.Module):
    """h = argmin ‖∇y − h * (∇x ⊙ M)‖² + λ_h ‖h‖² (Eq. 12), cut to size and pruned.

    Below, N is the number of pixels, σ the noise, and E = ‖∇x ⊙ M‖².

    Parameters
    ----------
    mask, footprint : EdgeMask and int
        Each pixel of the mask brings a square of this side into M.
    centred : bool
        Keep a difference if either of its pixels is in M, not just its first.
    edges_per_side, decay : float
        Gradients under τ are left out. On each level τ starts where every orientation keeps r =
        `edges_per_side` times the kernel's side in pixels, and each round divides it by `decay`.
    ridge, relative_ridge : float
        λ_h is the first times N, plus the second times E.
    smoothness : float
        Adds this times N σ² ‖∇h‖², so that the kernel does not fit the noise.
    inertia : float
        Adds this times E ‖h − the last h‖², which fixes the frequencies that the edges leave undetermined.
    least_tap, least_island : float
        Pruning: taps under this share of the peak go, and connected parts under this share of the mass. The
        second shrinks in frames above 70 px.
    """

    learnable = ("ridge", "relative_ridge", "smoothness", "inertia")

    def __init__(
        self,
        mask: EdgeMask,
        centred: bool,
        edges_per_side: float,
        decay: float,
        ridge: float,
        relative_ridge: float,
        smoothness: float,
        inertia: float,
        least_tap: float,
        least_island: float,
        footprint: int = 1,
    ) -> None:
        super().__init__()
        require_count(footprint=footprint)
        if footprint % 2 == 0:
            raise ValueError(f"footprint must be odd, so that it has a middle; got {footprint}")
        require_above(0, edges_per_side=edges_per_side, decay=decay)
        require_non_negative(ridge=ridge, relative_ridge=relative_ridge, smoothness=smoothness)
        require_non_negative(inertia=inertia, least_tap=least_tap, least_island=least_island)
        self.mask, self.centred, self.edges_per_side, self.decay = mask, centred, edges_per_side, decay
        self.ridge, self.relative_ridge = ridge, relative_ridge
        self.smoothness, self.inertia = smoothness, inertia
        self.least_tap, self.least_island, self.footprint = least_tap, least_island, footprint

    def forward(self, level: Level, state: State) -> Tensor:
        edges, grid = self.salient_gradients(level, state), level.canvas.shape
        sharp, pixels = level.tapered_spectrum(edges), math.prod(level.shape)
        energy = (edges * level.taper).square().sum((1, 2, 3)).view(-1, 1, 1)
        variance = (level.noise[:, 0] / level.step).square()
        numerator = (sharp.conj() * level.gradient_spectrum).sum(1)  # Eq. 13
        numerator += self.inertia * energy * transfer_function(state.kernel, grid)
        counted = level.taper.square().sum((-2, -1)).view(-1, 1, 1)  # N, less what the taper hides
        denominator = power(sharp).sum(1) + self.ridge * counted
        denominator += (self.relative_ridge + self.inertia) * energy
        denominator += self.smoothness * pixels * variance * level.gradient_power
        spectrum = numerator * denominator.clamp_min(1e-12).reciprocal()
        kernel = central_lags(spectrum, grid, (level.kernel_size,) * 2)
        # A long trail breaks into many light pieces, which must not be taken for noise.
        least_island = self.least_island * min(1, _LONG_BLUR / (level.kernel_size * level.step)) ** 2
        kernel = prune(kernel, self.least_tap, least_island)
        return torch.where(settled(state)[:, 0], state.kernel, kernel)

    def salient_gradients(self, level: Level, state: State) -> Tensor:
        """(B, 2, h, w): ∇x where it is in the mask and above τ, and 0 elsewhere."""
        gradients = inner_gradient(state.latent)
        if state.round == 0:
            count = math.ceil(self.edges_per_side * level.kernel_size)
            down, across = (gradients.detach() * level.taper).split(1, 1)
            state.memory["threshold"] = orientation_threshold(down, across, count)
        threshold = (state.memory["threshold"] / self.decay**state.round).clamp_min(_ROUNDING)
        pixels = self.mask.of_latent(level, state).pixels
        mask = torch.zeros_like(state.latent).flatten(1).scatter_(1, pixels, 1.0).view_as(state.latent)
        if self.footprint > 1:
            mask = F.max_pool2d(mask, self.footprint, 1, self.footprint // 2)
        if self.centred:
            mask = torch.cat([torch.maximum(mask, mask.roll(-1, dim)) for dim in (-2, -1)], 1)
        return gradients * mask * keep_above(gradients.square().sum(1, keepdim=True), threshold.square())
