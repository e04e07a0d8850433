"""Working on a reduced copy of a photo that has more pixels than detail.

The blur is found and undone on the copy. The change is then enlarged and added to the photo, which so keeps
its own grain.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..blur import Blur, Grid, Uniform
from ..blur.enlarged import Enlarged
from ..nonblind import Guide
from ..nonblind.subject import bounding_box
from ..ops.colour import luminance
from ..ops.fourier import Shape, spatial_shape
from ..ops.kernels import extent, resample_kernel
from ..ops.noise import estimate_noise
from ..ops.operator import widened
from ..overlays import Overlays
from ..priors.detail import detail_scales, has_wide_edges
from .batches import join, split
from .inputs import Inputs
from .preparation import MAX_FOUND_SIZE
from .problem import Estimate, Problem

if TYPE_CHECKING:
    from ..methods import KernelEstimator

_MIN_SIDE = 320  # of a copy: the judge and the fit of a rotation need so much
_MAX_TRAIL = 0.9 * MAX_FOUND_SIZE  # pixels of a copy
_MIN_KERNEL = 12  # pixels of a copy, for a kernel whose size is given


def choose_scales(method: "KernelEstimator", inputs: Inputs, kernel_only: bool) -> list[int]:
    """Each image's. "auto" is 1 with `kernel_only`, no decision, a reference, or a fit for one scale only."""
    count, part = len(inputs.photo), inputs.mask if inputs.region is None else inputs.region
    if inputs.scale != "auto":
        return [int(inputs.scale)] * count
    # A user's fit may hold lengths in pixels, and the detail of a reference is worth the full size.
    is_fixed = inputs.reference is not None or not getattr(
        inputs.blur_fit, "any_scale", inputs.blur_fit is None
    )
    if kernel_only or not method.decides or is_fixed:
        return [1] * count
    photo = inputs.photo if part is None else inputs.photo[bounding_box(inputs.as_map(part))]
    largest = min(spatial_shape(photo)) // _MIN_SIDE
    if isinstance(method.kernel_size, int):
        largest = min(largest, (method.kernel_size + 1) // _MIN_KERNEL)
    scales = detail_scales(photo.detach(), largest)
    if method.size_finder is None or isinstance(method.kernel_size, int):
        return scales
    return [_holding_trail(method.size_finder, *pair) for pair in zip(photo.split(1), scales, strict=True)]


@torch.no_grad()
def _holding_trail(size_finder: nn.Module, photo: Tensor, scale: int) -> int:
    """`scale`, doubled until the trail fits a kernel. A trail is at most a quarter of the shorter side."""
    side = min(spatial_shape(photo))
    if side / 4 <= _MAX_TRAIL * scale:
        return scale
    step = max(scale, side // _MIN_SIDE)
    grey = luminance(widened(_mean(photo, step)))
    # Among crisp edges a long straight line can be taken for a trail.
    if not has_wide_edges(_mean(grey, max(1, round(4 * scale / step)))):
        return scale
    problem = Problem(grey, grey, estimate_noise(grey), side // step // 3 | 1, torch.Generator())
    ((kernel, _),) = size_finder(problem)
    length = min(float(extent(kernel)) * step, side / 4)
    return scale << max(0, math.ceil(math.log2(length / (_MAX_TRAIL * scale))))


def reduced(inputs: Inputs, scale: int) -> Inputs:
    """The copy of `inputs` whose pixels are `scale` wide."""
    if scale == 1:
        return inputs
    known, region = inputs.overlays.known, inputs.region
    if region is not None:
        left, top, width, height = inputs.overlays.within(region)
        region = [left // scale, top // scale, max(1, width // scale), max(1, height // scale)]
    return replace(
        inputs,
        overlays=Overlays.none(
            _mean(inputs.photo, scale), None if known is None else _mean(known, scale).floor()
        ),
        reference=None if inputs.reference is None else _mean(inputs.reference, scale),
        region=region,
        mask=None if inputs.subject is None else _mean(inputs.subject, scale),
        scale=1,
        reduction=scale,
    )


def enlarged_estimate(found: Estimate, copy: Inputs, inputs: Inputs) -> Estimate:
    """What was `found` on the `copy`, in the pixels of `inputs`."""
    if copy is inputs:
        return found
    scale, shape, guide = copy.reduction, spatial_shape(inputs.photo), found.guide

    def enlarge(blur: Blur) -> Blur:
        return blur if blur.taps == (1, 1) else Enlarged.of(blur, scale)

    found = replace(
        found,
        image=None if found.image is None else with_change(inputs.pixels, found.image - copy.pixels, scale),
        guide=None
        if guide is None
        else Guide(*(_enlarged(part, scale, shape) for part in (guide.image, guide.weight))),
        noise=None if found.noise is None else found.noise * scale,
    )
    each = [
        replace(one, blur=enlarge(one.blur), candidates=tuple(map(enlarge, one.candidates)))
        for one in split(found)
    ]
    return join(each, inputs.pixels)


def reduced_estimate(found: Estimate, scale: int, shape: Shape) -> Estimate:
    """For the copy of a photo of `shape`."""
    guide = found.guide
    return replace(
        found,
        blur=_reduced_blur(found.blur, scale, shape),
        guide=None
        if guide is None
        else Guide(_mean(guide.image, scale), _mean(guide.weight, scale).clamp(0, 1)),
        noise=None if found.noise is None else found.noise / scale,
    )


def with_change(photo: Tensor, change: Tensor, scale: int) -> Tensor:
    """`photo` plus the `change` that was made to its copy."""
    result = photo.clone()
    for channel, plane in enumerate(change.split(1, 1)):  # one by one, to spare a large photo's memory
        result[:, channel] += _enlarged(plane, scale, spatial_shape(photo))[:, 0]
    return result


def _reduced_blur(blur: Blur, scale: int, shape: Shape) -> Blur:
    if isinstance(blur, Enlarged) and blur.scale == scale:
        return blur.reduced
    if blur.per_pixel:
        raise ValueError("this blur belongs to the photo's own pixels, so it needs scale=1")
    kernels = blur.on_grid(blur.cells(shape, shape)) if blur.varies else blur.kernel
    size = max(spatial_shape(kernels)) // scale + 2 | 1
    small = resample_kernel(kernels.flatten(0, -3), size, 1 / scale).unflatten(0, kernels.shape[:-2])
    return (Grid if blur.varies else Uniform)(small, gamma=blur.gamma, error=blur.error)


def _mean(image: Tensor, scale: int) -> Tensor:
    """Block means keep white noise white and a clipped light clipped, as the solver and the judge expect."""
    return F.avg_pool2d(image, scale, ceil_mode=True)


def _enlarged(image: Tensor, scale: int, shape: Shape) -> Tensor:
    return F.interpolate(image, scale_factor=scale, mode="bicubic")[..., : shape[0], : shape[1]]
