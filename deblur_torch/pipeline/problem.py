"""What a method is given, and what it answers."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import torch
from torch import Tensor, nn

from ..blur import Blur, as_blur
from ..blur.base import kernel_grid
from ..nonblind.deconvolver import Guide
from ..ops.kernels import delta_kernel
from ..progress import Callback, ignore_progress

MIN_SIDE = 16  # of an image that shows its blur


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
    region_share : float
        The share of `frame` that the user marked. `image` may be a window in or around that part.
    uniform : bool
        Whether one kernel is wanted, also from a method that can fit a blur that varies.
    blur_choice : Module or None
        Under ``blur=auto``, the fits of other blur models, which the method may try.
    found_sizes : tuple of int
        Each image's own kernel size, if it was searched for. `fit` gets that as its `kernel_size`.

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
    _: KW_ONLY
    region_share: float = 1.0
    uniform: bool = False
    blur_choice: nn.Module | None = None
    found_sizes: tuple[int, ...] = ()

    @property
    def is_too_small(self) -> bool:
        return self.kernel_size == 1 or min(self.image.shape[-2:]) < MIN_SIDE


@dataclass(frozen=True)
class Estimate:
    """What a method found, with the batch first.

    Attributes
    ----------
    blur : Blur
        A tensor of kernels (B, h, w), or of grids (B, rows, columns, h, w), is converted to one.
    image : Tensor or None
        (B, C, H, W), from a method that makes its own picture. No decision or solver then follows.
    guide : Guide or None
        The matched reference.
    warnings : tuple of str
        For the user.
    candidates : tuple of Blur
        For one image, the other blurs that were considered, the likeliest first.
    confidence : Tensor or None
        (B,), from 0 to 1.
    noise : Tensor or None
        (B, 1, 1, 1): the standard deviation in each channel, as the decision took it.
    kept : Tensor or None
        (B, 1, h, w) over the frame: 1 where the input is better than any result.
    local : bool or tuple of bool
        Whether the blur is that of the region or mask alone, and not of the rest of the frame.
        A batch whose images differ in that has one value for each.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.methods import Estimate
    >>> type(Estimate(torch.ones(1, 3, 3) / 9).blur).__name__
    'Uniform'
    """

    blur: Any
    _: KW_ONLY
    image: Tensor | None = None
    guide: Guide | None = None
    warnings: tuple[str, ...] = ()
    candidates: tuple[Blur, ...] = ()
    confidence: Tensor | None = None
    noise: Tensor | None = None
    kept: Tensor | None = None
    local: bool | tuple[bool, ...] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "blur", as_blur(self.blur))

    @property
    def kernel(self) -> Tensor:
        """(B, h, w): the one kernel that stands for the blur."""
        return self.blur.kernel

    @property
    def kernels(self) -> Tensor | None:
        """(B, rows, columns, h, w), where the blur varies."""
        return kernel_grid(self.blur)

    def for_subject(self) -> "Estimate":
        """For an estimate on a crop. Its maps do not span the frame, so each becomes its lowest value."""
        blur, kept = self.blur, None if self.kept is None else self.kept.amin((2, 3), keepdim=True)
        if blur.error is not None:
            blur = replace(blur, error=blur.error.amin((2, 3), keepdim=True))
        return replace(self, blur=blur, kept=kept, local=True)

    @classmethod
    def unchanged(cls, like: Tensor, warning: str) -> "Estimate":
        """For images `like` this that are to come back as they are, whatever the solver."""
        return cls(delta_kernel(1, like), warnings=(warning,), kept=like.new_ones(len(like), 1, 1, 1))
