"""What a method is given, and what it answers."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..blur import Blur, Grid, Uniform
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
    frame: Tensor | None = None  # the whole photo, where `image` is a region of it
    focal_length: float | None = None  # in mm, as on 35 mm film


@dataclass(frozen=True)
class Estimate:
    """What a method found."""

    kernel: Tensor  # (B, h, w)
    kernels: Tensor | None = None  # (B, rows, columns, h, w), where the blur varies
    guide: Guide | None = None  # the matched reference
    confidence: Tensor | None = None  # (B,), from 0 to 1
    warnings: tuple[str, ...] = ()
    model: Blur | None = None  # where it says more than `kernel` and `kernels` can
    kept: Tensor | None = None  # (B, 1, h, w): over the frame, 1 where the input is better than any result

    @classmethod
    def of(cls, blur: Blur) -> "Estimate":
        return cls(blur.kernel, blur.kernels, model=blur)

    @property
    def blur(self) -> Blur:
        """What a solver should undo."""
        return self.model or (Uniform(self.kernel) if self.kernels is None else Grid(self.kernels))
