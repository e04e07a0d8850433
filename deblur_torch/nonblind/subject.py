"""A moving subject in front of a sharp background."""

from types import EllipsisType

import torch
from torch import Tensor

from ..ops.blur import UniformBlur
from ..ops.borders import Canvas
from ..ops.colour import luminance
from ..ops.filters import box_mean, dilate, keep_above, opening
from ..ops.fourier import apply_filter, gradient_power

_FEATHER = 1  # pixels
_WIENER_WEIGHT = 0.02
_OVER_USUAL = 6.0  # times the power that the blurred third of the subject leaves unexplained


def bounding_box(subject: Tensor, margin: int = 0) -> tuple[EllipsisType, slice, slice]:
    """The index of the box around all of a batch's masks (B, 1, H, W). Reads back from the device."""
    marked = (subject > 0).flatten(0, 1).any(0)
    ends = (marked.any(1 - dim).nonzero()[[0, -1], 0].tolist() for dim in (0, 1))
    rows, columns = (slice(max(0, first - margin), last + 1 + margin) for first, last in ends)
    return ..., rows, columns


def subject_blend(subject: Tensor) -> Tensor:
    """The mask, with its edge softened inwards: 0 stays exactly 0."""
    return box_mean(-dilate(-subject, _FEATHER), _FEATHER).minimum(subject)


def sharp_background(image: Tensor, subject: Tensor, kernel: Tensor) -> Tensor:
    """(B, 1, H, W): 1 where a roughly marked `subject` shows detail that its `kernel` would have erased."""
    grey, size = luminance(image.detach()), max(kernel.shape[-2:])
    canvas = Canvas.around(grey, (2 * size,) * 2)
    regulariser = _WIENER_WEIGHT * gradient_power(canvas.shape, grey)
    passed = UniformBlur(kernel.detach().mean(0), canvas).power
    erased = canvas.crop(apply_filter(canvas.wrap(grey), regulariser / (passed + regulariser)))
    power = box_mean(erased.square(), 3)
    inside = torch.where(subject >= 0.5, power, torch.nan).flatten(1)
    usual = inside[:, :: 1 + inside.shape[1] // 2**22].nanquantile(1 / 3, 1)
    sharp = keep_above(power, _OVER_USUAL * usual.view(-1, 1, 1, 1) + 1e-6)
    return opening(dilate(sharp, 1), 3)
