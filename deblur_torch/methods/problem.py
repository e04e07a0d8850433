"""What a method is given, and what it answers."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..blur import Blur, Grid, Uniform
from ..nonblind.deconvolver import Guide
from ..ops.kernels import delta_kernel
from ..progress import Callback, ignore_progress


@dataclass(frozen=True)
class Problem:
    """A batch of blurred images, ready for a method.

    Attributes
    ----------
    image, grey : Tensor
        (B, C, H, W) from 0 to 1, and its luminance (B, 1, H, W).
    noise : Tensor
        (B, 1, 1, 1): the standard deviation in `grey`.
    kernel_size : int
        Odd, and no larger than the image.
    generator : Generator
        On the CPU, so that one seed serves every device.
    callback : callable
        To report progress to.
    reference, frame : Tensor or None
        A sharp photo (B, C', H', W'); and the whole photo, where `image` is a region of it.
    focal_length : float or None
        In mm, as on 35 mm film.
    known : Tensor or None
        (B, 1, H, W): 0 where `image` holds a smooth fill, in place of a missing pixel or an overlay.

    Examples
    --------
    >>> import torch
    >>> import deblur_torch
    >>> problem = deblur_torch.build_method("l0").prepare(torch.rand(1, 3, 60, 90))
    >>> problem.grey.shape, problem.kernel_size
    (torch.Size([1, 1, 60, 90]), 21)
    """

    image: Tensor
    grey: Tensor
    noise: Tensor
    kernel_size: int
    generator: torch.Generator
    callback: Callback = ignore_progress
    reference: Tensor | None = None
    frame: Tensor | None = None
    focal_length: float | None = None
    known: Tensor | None = None


@dataclass(frozen=True)
class Estimate:
    """What a method found, with the batch first.

    Attributes
    ----------
    kernel, kernels : Tensor
        (B, h, w); and (B, rows, columns, h, w) where the blur varies, or else None.
    guide : Guide or None
        The matched reference.
    confidence : Tensor or None
        (B,), from 0 to 1.
    warnings : tuple of str
        For the user.
    model : Blur or None
        Where it says more than the kernels can.
    kept : Tensor or None
        (B, 1, h, w) over the frame: 1 where the input is better than any result.
    image : Tensor or None
        (B, C, H, W), from a method that makes its own picture. No decision or solver then follows.
    candidates : tuple of Blur
        For one image, the other blurs that were in the running, the likeliest first.
    local : bool
        Whether the blur is that of the region or mask alone, and not of the rest of the frame.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.methods import Estimate
    >>> type(Estimate(torch.ones(1, 3, 3) / 9).blur).__name__
    'Uniform'
    """

    kernel: Tensor
    kernels: Tensor | None = None
    guide: Guide | None = None
    confidence: Tensor | None = None
    warnings: tuple[str, ...] = ()
    model: Blur | None = None
    kept: Tensor | None = None
    image: Tensor | None = None
    candidates: tuple[Blur, ...] = ()
    local: bool = False

    def for_subject(self) -> "Estimate":
        """Of a crop: with its maps, which do not span the frame, as their most confident value."""
        blur, kept = self.blur, None if self.kept is None else self.kept.amin((2, 3), keepdim=True)
        model = (
            self.model if blur.error is None else replace(blur, error=blur.error.amin((2, 3), keepdim=True))
        )
        return replace(self, model=model, kept=kept, local=True)

    @classmethod
    def of(cls, blur: Blur) -> "Estimate":
        return cls(blur.kernel, blur.kernels, model=blur)

    @classmethod
    def unchanged(cls, like: Tensor, warning: str) -> "Estimate":
        """For images `like` this that are to come back as they are, whatever the solver."""
        return cls(delta_kernel(1, like), warnings=(warning,), kept=like.new_ones(len(like), 1, 1, 1))

    @property
    def blur(self) -> Blur:
        """What a solver should undo."""
        return self.model or (Uniform(self.kernel) if self.kernels is None else Grid(self.kernels))
