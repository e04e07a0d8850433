"""Whether a given kernel is upside down, as one that was meant for correlation is."""

import torch
from torch import Tensor

from ..ops.borders import border_window
from ..ops.colour import luminance
from ..ops.derivatives import inner_gradient
from ..ops.wiener import WienerSolve
from ..ops.windows import best_window

_WINDOW = 320
_CLEARLY = 0.94


def fits_better_turned(image: Tensor, kernel: Tensor, dims: tuple[int, ...] = (-2, -1)) -> bool:
    """Whether `kernel` (B or 1, h, w) restores clearly sparser edges once it is flipped along `dims`."""
    size = max(kernel.shape[-2:])
    grey = best_window(luminance(image), max(_WINDOW, 4 * size))
    if size < 3 or min(grey.shape[-2:]) < max(48, 3 * size):
        return False
    spreads, window = [], border_window(grey, 2 * size)
    for trial in (kernel, kernel.flip(dims)):
        edges = inner_gradient(WienerSolve()(grey, trial, 0.02)).square().sum(1) * window
        spreads.append(edges.sqrt().sum((1, 2)) / edges.sum((1, 2)).sqrt())
    return bool(torch.any(spreads[1] < _CLEARLY * spreads[0]))
