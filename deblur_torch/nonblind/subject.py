"""A moving subject in front of a sharp background."""

from types import EllipsisType

import torch
from torch import Tensor

from ..ops.blur import UniformBlur
from ..ops.borders import Canvas
from ..ops.colour import luminance
from ..ops.derivatives import gradient
from ..ops.filters import box_mean, dilate, keep_above, opening
from ..ops.fourier import apply_filter, gradient_power

_FEATHER = 1  # pixels
_RADIUS = 3
_WIENER_WEIGHT = 0.02
_LEANING = 0.5  # where the threshold lies between a blurred and a sharp scene, on a log scale
_OVER_USUAL = 3.0  # times the power that the blurred third of the subject leaves unexplained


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
    padded, slopes = canvas.wrap(grey), gradient_power(canvas.shape, grey)
    passed = UniformBlur(kernel.detach().mean(0), canvas).power
    zeros = _WIENER_WEIGHT * slopes / (passed + _WIENER_WEIGHT * slopes)  # a filter that passes only those
    power = box_mean(canvas.crop(apply_filter(padded, zeros)).square(), _RADIUS)
    edges = box_mean(canvas.crop(torch.hypot(*gradient(padded))).square(), _RADIUS)
    # What a scene with white gradients leaves in the zeros, for each unit of its edges: sharp, and blurred.
    leak = zeros.square() / slopes.clamp_min(1e-9)
    if_sharp, if_blurred = leak.mean(), (leak * passed).mean() / passed.mean()
    inside = torch.where(subject >= 0.5, power, torch.nan).flatten(1)
    usual = inside[:, :: 1 + inside.shape[1] // 2**22].nanquantile(1 / 3, 1)
    level = _OVER_USUAL * usual.view(-1, 1, 1, 1) + edges * if_sharp**_LEANING * if_blurred ** (1 - _LEANING)
    sharp = keep_above(power, level + 1e-6)
    return opening(dilate(sharp, 1), 3)
