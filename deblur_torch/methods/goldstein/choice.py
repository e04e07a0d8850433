"""Telling candidate kernels apart by how sparse a small window's gradients become."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from ...config.checks import require_above, require_count
from ...ops.blur import UniformBlur
from ...ops.borders import Canvas
from ...ops.fourier import gradient_power
from ...ops.groups import chunk_length
from ...ops.wiener import WienerSystem
from ...ops.windows import best_window

_MIN_MISFIT = 0.005  # a candidate's own error acts as noise, however clean the photo


def normalised_sparsity(image: Tensor) -> Tensor:
    """(B,): ‖∇x‖₁ / ‖∇x‖₂ (Krishnan, Tay and Fergus 2011). Blur and ringing both raise it."""
    down, across = image[..., :-1].diff(dim=-2), image[..., :-1, :].diff(dim=-1)
    energy = torch.addcmul(down * down, across, across).add_(1e-12).flatten(1)
    return energy.sqrt().sum(1) / energy.sum(1).sqrt()


class SparsestResult(nn.Module):
    """The last line of Algorithm 2: the candidate under which a Wiener result's gradients are sparsest.

    Parameters
    ----------
    window : int
        The side of the corner-rich window that is restored, or twice the kernel's if that is more.
    prior_weight : float
        The filter's weight on gradients, at 1% noise.
    """

    def __init__(self, window: int, prior_weight: float) -> None:
        super().__init__()
        require_count(16, window=window)
        require_above(0, prior_weight=prior_weight)
        self.window, self.prior_weight = window, prior_weight

    def forward(self, grey: Tensor, noise: Tensor, size: int) -> Callable[[Tensor], Tensor]:
        """A function from candidates (B, n, size, size) to each image's best, (B, size, size)."""
        part = best_window(grey, max(self.window, 2 * size))
        canvas = Canvas.around(part, (size, size))
        spectrum, prior_power = torch.fft.rfft2(canvas.wrap(part)), gradient_power(canvas.shape, part)
        weight = self.prior_weight * (noise.clamp_min(_MIN_MISFIT) / 0.01).square()
        border = min(size, *canvas.inner) // 4 + 1  # where every candidate rings

        def score(kernels: Tensor) -> Tensor:
            count = kernels.shape[1]
            blur = UniformBlur(kernels.flatten(0, 1), canvas)
            system = WienerSystem(spectrum.repeat_interleave(count, 0), blur, canvas, prior_power)
            sharp = canvas.crop(system(weight.repeat_interleave(count, 0)))
            return normalised_sparsity(sharp[..., border:-border, border:-border]).view(-1, count)

        def choose(candidates: Tensor) -> Tensor:
            chunks = candidates.detach().split(chunk_length(part, 2 * spectrum.numel()), 1)
            best = torch.cat([score(chunk) for chunk in chunks], 1).argmin(1)
            return candidates.take_along_dim(best.view(-1, 1, 1, 1), 1)[:, 0]

        return choose
