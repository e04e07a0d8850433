"""Suppressing the ringing that an imperfect kernel leaves in flat areas."""

import torch
from torch import Tensor

from ..ops.derivatives import gradient
from ..ops.filters import box_mean

_MIN_KEPT = 4.0  # in units of Σk², which is what blur leaves of white gradients' energy


def suppress_ringing(sharp: Tensor, reblurred: Tensor, kernel: Tensor, slope: Tensor) -> Tensor:
    """`sharp`, faded to `reblurred` where that is flatter than `slope` and has lost nearly all its detail.

    Ringing consists of the frequencies that `kernel` (B, h, w) erases, so reblurring removes it. Texture has
    other frequencies too, which survive.
    """
    radius = max(3, max(kernel.shape[-2:]) // 4)

    def energy(image: Tensor) -> Tensor:
        down, across = gradient(image)
        squares = torch.addcmul(down * down, across, across).mean(1, keepdim=True)
        return box_mean(box_mean(squares, radius), radius)

    kept = energy(reblurred)
    usual = _MIN_KEPT * kernel.square().sum((-2, -1)).view(-1, 1, 1, 1) * energy(sharp)
    texture = torch.maximum(kept / (usual + 1e-12), kept / (2 * slope.square()))
    return torch.lerp(sharp, reblurred, (2 - 2 * texture).clamp(0, 1))
