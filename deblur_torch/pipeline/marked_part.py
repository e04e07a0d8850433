"""Where to estimate the blur of a part that the user marked roughly."""

import math
from dataclasses import replace
from types import EllipsisType

import torch
from torch import Tensor
from torch.nn import functional as F

from ..nonblind.subject import bounding_box
from ..ops.colour import luminance
from ..ops.filters import box_mean, dilate, keep_above
from ..ops.spots import gaussian_blur
from .inputs import Inputs

_TIGHT = 96  # pixels of the shorter side; a kernel may take a third of it
_SMALL = 128  # pixels of the longer side; a shorter mark is never trimmed, nor a side under `_TIGHT`
_NARROW = 3  # length over width, as of a number plate in a photo of any size
_MARGIN = 80  # pixels by which such marks may grow, at least
_STREAKED = 2.5  # the largest curvature over the smallest; text under a line has 3 to 10
_MIDDLE = 0.45  # of a Hamming window over the mark, which leaves a little over half of each side
_WORKING_SIDE = 512  # a larger area is reduced, since at its own size even a sharp photo is soft
_CELLS = 48  # along each side; the window's edges lie between them
_DIRECTIONS = 16
_MIN_CONTRAST = 0.1  # added to the local contrast, so that noise does not count as detail
_SHARP = 0.025  # a step edge has a sharpness of about 0.13, and one under a line of 15 px about 0.013
_OVER_MIDDLE = 1.3  # times the sharpness that nine tenths of the middle's edges stay under
_SHARP_COST = 10.0  # in blurred pixels: sharp detail has about so many times their gradients
_UNMARKED_WORTH = 0.5
_TIE = 1e-3  # of two boxes that are worth the same, the smaller wins


def for_estimation(inputs: Inputs, kernel_size: int | str | None) -> Inputs:
    """With the `estimation_window` of the region or the mask. The user's part is still what is restored."""
    marked = inputs.subject if inputs.region is None else inputs.as_map(inputs.region)
    if marked is None:
        return inputs
    _, rows, columns = estimation_window(inputs.pixels, marked)
    side = inputs.reduction * min(rows.stop - rows.start, columns.stop - columns.start)
    if isinstance(kernel_size, int) and kernel_size > side:
        return inputs
    top, bottom, left, right = inputs.overlays.box
    if inputs.region is not None:
        corner = [left + columns.start, top + rows.start]
        return replace(inputs, window=[*corner, columns.stop - columns.start, rows.stop - rows.start])
    allowed, mask = torch.ones_like(marked), torch.zeros_like(inputs.overlays.whole[:, :1])
    allowed[bounding_box(marked)] = marked[bounding_box(marked)]  # a painted mask keeps its outline
    mask[..., top:bottom, left:right][..., rows, columns] = allowed[..., rows, columns]
    return replace(inputs, mask=mask)


def estimation_window(image: Tensor, marked: Tensor) -> tuple[EllipsisType, slice, slice]:
    """The index of the box in and around `marked` (B, 1, H, W) that is as blurred as the mark's middle.

    Sharp background inside a loose mark draws every method to the no-blur solution, so the box leaves it out.
    A tight or narrow mark cannot hold a trail, so if its middle is streaked the box grows over the blurred
    parts around it. The middle always stays in, since it shows whether the subject is blurred at all.

    A batch gets one box. Reads back from the device.
    """
    box = bounding_box(marked)
    height, width = marked[box].shape[-2:]
    down, across = (torch.hamming_window(side, False, device=image.device) for side in (height, width))
    depth = torch.zeros_like(marked)
    depth[box] = marked[box] * down[:, None] * across
    shorter, longer = sorted((height, width))
    is_tight = shorter < _TIGHT
    around = bounding_box(marked, max(_MARGIN, shorter) * (is_tight or longer > _NARROW * shorter))
    maps = luminance(image[around].detach()), marked[around], keep_above(depth, _MIDDLE * depth.max())[around]
    area = torch.cat(torch.broadcast_tensors(*maps), 1)
    step = math.ceil(max(area.shape[-2:]) / _WORKING_SIDE)
    grey, inside, middle = F.avg_pool2d(area, step, ceil_mode=True).split(1, 1)

    curvatures = _curvatures(grey)
    in_middle = (curvatures * middle).sum((0, 2, 3))
    is_streaked = bool(in_middle.max() > _STREAKED**2 * in_middle.min())
    if is_tight and not is_streaked:
        return box
    contrast = dilate(grey, 6) + dilate(-grey, 6)
    sharpness = box_mean(curvatures[:, int(in_middle.argmin()), None], 3).sqrt() / (contrast + _MIN_CONTRAST)
    usual = sharpness[(middle > 0) & (contrast >= contrast[middle > 0].median())].quantile(0.9)
    sharp = keep_above(sharpness, (_OVER_MIDDLE * usual).clamp_min(_SHARP))
    worth = inside.clamp_min(_UNMARKED_WORTH * is_streaked) * (1 - sharp) - _SHARP_COST * sharp

    grid = min(_CELLS, worth.shape[-2]), min(_CELLS, worth.shape[-1])
    worth, inside, middle = F.adaptive_avg_pool2d(torch.cat([worth, inside, middle], 1), grid).split(1, 1)
    may_cut = (side >= _TIGHT and longer >= _SMALL for side in (height, width))
    held = (bounding_box(middle if cut else inside)[1:][dim] for dim, cut in enumerate(may_cut))
    ends = _best_rectangle(worth.mean((0, 1)) - _TIE, *held)
    rows, columns = (
        slice(*(span.start + end * side // count for end in pair))
        for span, side, count, pair in zip(around[1:], area.shape[-2:], grid, ends, strict=True)
    )
    return ..., rows, columns


def _curvatures(grey: Tensor) -> Tensor:
    """(B, directions, H, W): the squared second derivatives."""
    smooth = gaussian_blur(F.pad(grey, (1,) * 4, mode="replicate"), 1.0)
    down, across = smooth.diff(2, -2)[..., 1:-1], smooth.diff(2, -1)[..., 1:-1, :]
    mixed = F.avg_pool2d(smooth.diff(1, -2).diff(1, -1), 2, 1)
    angle = torch.arange(_DIRECTIONS, device=grey.device).to(grey)[:, None, None] * (math.pi / _DIRECTIONS)
    return (across * angle.cos() ** 2 + mixed * (2 * angle).sin() + down * angle.sin() ** 2).square()


def _best_rectangle(values: Tensor, rows: slice, columns: slice) -> tuple[tuple[int, int], tuple[int, int]]:
    """(top, bottom) and (left, right) of the rectangle with the largest sum that holds the given one."""
    table = F.pad(values.cumsum(0).cumsum(1), (1, 0, 1, 0))
    bands = table[None, rows.stop :] - table[: rows.start + 1, None]
    sums = bands[..., None, columns.stop :] - bands[..., : columns.start + 1, None]
    top, below, left, beside = map(int, torch.unravel_index(sums.argmax(), sums.shape))
    return (top, rows.stop + below), (left, columns.stop + beside)
