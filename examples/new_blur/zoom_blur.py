"""A new blur model, from outside the package: the lens zooms during the exposure."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from deblur_torch.blur import Blur
from deblur_torch.methods import Problem
from deblur_torch.ops.spots import trail_kernel


@dataclass(frozen=True, eq=False)
class Zoom(Blur):
    """Streaks that point at the middle. `reach` (B, 2) is how far the whole frame grows, in pixels."""

    reach: Tensor

    def local_kernels(self, places: Tensor) -> Tensor:
        time = torch.linspace(-0.5, 0.5, 64, device=places.device, dtype=places.dtype)
        paths = (self.reach[:, None, None] * places)[..., None, :] * time[:, None]
        return trail_kernel(paths, 2 * math.ceil(float(self.reach.max()) / 4 + 1) + 1, width=0.4)


class KnownZoom(nn.Module):
    """The model's fit. This one is told the zoom, as a share of the frame; a blind one would estimate it."""

    def __init__(self, zoom: float) -> None:
        super().__init__()
        self.zoom = zoom

    def forward(self, problem: Problem, kernel: Tensor) -> Zoom:
        return Zoom(self.zoom * kernel.new_tensor([problem.image.shape[-2:]]))
