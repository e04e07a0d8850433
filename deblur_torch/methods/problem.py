"""What a method is given, and what it answers."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..nonblind.deconvolver import Guide
from ..progress import Callback, ignore_progress


@dataclass(frozen=True)
class Problem:
    """A batch of blurred images, ready for a method."""

    image: Tensor  # (B, C, H, W)
    grey: Tensor  # (B, 1, H, W)
    noise: Tensor  # (B, 1, 1, 1), the standard deviation in `grey`
    kernel_size: int  # odd, and no larger than the image
    generator: torch.Generator  # on the CPU, so that one seed serves every device
    callback: Callback = ignore_progress
    reference: Tensor | None = None  # (B, C', H', W')


@dataclass(frozen=True)
class Estimate:
    """What a method found."""

    kernel: Tensor  # (B, h, w)
    kernels: Tensor | None = None  # (B, rows, columns, h, w), where the blur varies
    guide: Guide | None = None  # the matched reference
    confidence: Tensor | None = None  # (B,), from 0 to 1
    warnings: tuple[str, ...] = ()
