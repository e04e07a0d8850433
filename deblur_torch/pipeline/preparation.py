"""Step 1: from the inputs to the `Problem` that a method is given."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ..nonblind.subject import bounding_box
from ..ops.clipping import is_hdr
from ..ops.colour import luminance, luminance_noise_gain
from ..ops.convolution import check_images
from ..ops.filling import on_known_pixels
from ..ops.kernels import delta_kernel
from ..ops.noise import estimate_noise, noise_level
from ..ops.operator import widened
from ..ops.tone import lightness
from ..progress import Callback, ignore_progress
from .batches import progress_span
from .highlights import without_highlights
from .inputs import Inputs
from .problem import MIN_SIDE, Problem

if TYPE_CHECKING:
    from ..methods import KernelEstimator
    from ..methods.decision import FittedJudge

MAX_FOUND_SIZE = 151  # a photo with a longer trail is reduced until it fits


def prepare(
    method: "KernelEstimator", inputs: Inputs, callback: Callback | None = None, kernel_only: bool = False
) -> Problem:
    """Cut out the part that has the blur, and find its luminance, its noise and the kernel's size.

    A photo that is to be restored also gets its lights faded and its tone curve undone, as the method's
    settings say. With `kernel_only` it does not, so that a paper's method sees what its paper prescribes.
    """
    _check(method, inputs)
    restores = method.decides and not kernel_only
    judge = method.judge if restores or method.finds_size else None
    margin = None if judge is None else method.highlight_margin
    size = method.kernel_size or ("auto" if restores and method.size_finder else method.default_size)
    noise = method.noise if method.noise == "auto" else float(method.noise) / inputs.reduction
    image, frame, known = _part(inputs, method.finds_kernel)
    problem = Problem(
        image,
        without_highlights(image, luminance(image), margin),
        _grey_noise(image, known, noise, judge),
        _size_bound(inputs, image, size, is_given=method.kernel_size is not None),
        torch.Generator().manual_seed(int(method.seed) % 2**63),
        callback or ignore_progress,
        None if inputs.reference is None else inputs.decoded(widened(inputs.reference)),
        frame,
        inputs.focal_length,
        known,
        region_share=1.0 if frame is None else math.prod((inputs.region or ())[2:]) / frame[0, 0].numel(),
        uniform=kernel_only or inputs.blur_fit is not None or inputs.mask is not None,
        blur_choice=inputs.blur_choice if inputs.mask is None else None,  # a subject has no camera rotation
    )
    if problem.is_too_small:
        return problem

    needs_size = size == "auto" and not method.finds_size
    undoes_tone = method.undo_tone_curve and judge is not None
    rough_kernels = delta_kernel(1, image).split(1)
    if method.size_finder is not None and (needs_size or undoes_tone):
        with torch.no_grad():
            rough_kernels, sizes = zip(*method.size_finder(progress_span(problem, 0.0, 0.3)), strict=True)
        sizes = tuple(method.size_for(found, problem.kernel_size) for found in sizes if needs_size)
        problem = replace(progress_span(problem, 0.3, 1.0), found_sizes=sizes)
    elif needs_size:
        raise ValueError("kernel_size=auto needs a size_finder, and this method was built without one")
    if undoes_tone and judge is not None:
        is_toned = judge.sees_tone_curve(image.detach(), problem.noise, rough_kernels)
        if is_toned.any():
            linear = without_highlights(image, lightness(image), margin)
            problem = replace(problem, grey=torch.where(is_toned, linear, problem.grey))
    return problem


def _check(method: "KernelEstimator", inputs: Inputs) -> None:
    check_images(inputs.overlays.whole)
    reference, count = inputs.reference, len(inputs.pixels)
    if reference is None and method.needs_reference:
        raise ValueError("this method needs a sharp photo of the same scene: give it as reference")
    if reference is not None and len(reference) not in (1, count):
        each = f", or one for each of {count} images" * (count > 1)
        raise ValueError(f"expected one reference{each}; got {len(reference)}")
    if reference is not None and method.takes_reference and inputs.region is not None:
        raise ValueError("a reference is matched with the whole photo: give either it or region=")


def _part(inputs: Inputs, takes_region: bool) -> tuple[Tensor, Tensor | None, Tensor | None]:
    """The pixels to estimate on, the whole frame if they are a region of it, and which of them are known."""
    pixels, known = widened(inputs.pixels), inputs.overlays.known
    # Lights far above white would outweigh every other edge, so they are treated as clipped ones.
    pixels = torch.where(is_hdr(pixels), pixels.clamp_max(1), pixels)
    if inputs.subject is not None:
        box = bounding_box(inputs.subject)
        marked = (inputs.subject[box] >= 0.5).to(pixels)
        return pixels[box], None, marked if known is None else marked * known[box]
    if inputs.region is None or not takes_region:
        return pixels, None, None if known is None else known.to(pixels)
    left, top, width, height = inputs.overlays.within(inputs.window or inputs.region)
    box = ..., slice(top, top + height), slice(left, left + width)
    return pixels[box], pixels, None if known is None else known[box].to(pixels)


def _grey_noise(
    image: Tensor, known: Tensor | None, noise: float | str, judge: "FittedJudge | None"
) -> Tensor:
    """(B, 1, 1, 1), in the luminance: from the given `noise` of each channel, or measured."""
    if noise != "auto":
        return noise_level(image, noise) * luminance_noise_gain(image)
    if judge is None or min(image.shape[-2:]) < MIN_SIDE:
        return on_known_pixels(estimate_noise, luminance(image), known)
    # Rounded, so that an image gets the same number in a batch as alone: blind methods amplify any change.
    return on_known_pixels(judge.noise, image.detach(), known).half().to(image.dtype)


def _size_bound(inputs: Inputs, image: Tensor, size: int | str, is_given: bool) -> int:
    """The largest kernel size, in the pixels of `image`. `size` is in those of the user's photo."""
    height, width = image.shape[-2:]
    # Enlarged, a kernel of n pixels has reduction · (n + 1) − 1.
    bound = (
        MAX_FOUND_SIZE
        if size == "auto"
        else max(min(3, int(size)), (int(size) + 1) // inputs.reduction - 2 | 1)
    )
    if size == "auto" or not is_given:
        return min(bound, min(height, width) // 3 | 1)
    if bound > min(height, width):
        height, width = height * inputs.reduction, width * inputs.reduction
        raise ValueError(
            f"kernel_size={size} is too large for a {width}×{height} image: "
            f"use {(min(height, width) - 1) | 1} or less"
        )
    return bound
