"""Removing the ripples that an imperfect kernel spreads over plain areas."""

import torch
from torch import Tensor

from ..ops.derivatives import gradient
from ..ops.filters import box_mean

_MIN_LEFT = 4.0  # in units of Σk², which is what blur leaves of white gradients' energy


def calm_ripples(sharp: Tensor, reblurred: Tensor, kernel: Tensor, slope: Tensor) -> Tensor:
    """`sharp`, faded to `reblurred` where that is plainer than `slope` and has lost nearly all its detail.

    A ripple is made of the frequencies that `kernel` (B, h, w) erases. Fine texture is too, in part,
    but it leaves a trace in the blurred photo.
    """
    radius = max(3, max(kernel.shape[-2:]) // 4)

    def energy(image: Tensor) -> Tensor:
        down, across = gradient(image)
        squares = torch.addcmul(down * down, across, across).mean(1, keepdim=True)
        return box_mean(box_mean(squares, radius), radius)

    left = energy(reblurred)
    usual = _MIN_LEFT * kernel.square().sum((-2, -1)).view(-1, 1, 1, 1) * energy(sharp)
    doubt = torch.maximum(left / (usual + 1e-12), left / (2 * slope.square()))
    return torch.lerp(sharp, reblurred, (2 - 2 * doubt).clamp(0, 1))
