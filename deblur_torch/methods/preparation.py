"""The parts of a `Problem`: the region, the noise, the tone curve, and the bound on the kernel's size."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import NamedTuple, Protocol, runtime_checkable

import torch
from torch import Tensor

from ..ops.colour import luminance, luminance_noise_gain
from ..ops.filling import on_known_pixels
from ..ops.kernels import delta_kernel
from ..ops.noise import estimate_noise, noise_level
from ..ops.tone import lightness
from .highlights import without_highlights
from .problem import Problem

MAX_FOUND_SIZE = 151
MIN_SIDE = 16  # of an image that shows its blur


class PhotoJudge(Protocol):
    def noise(self, image: Tensor) -> Tensor: ...

    def sees_tone_curve(self, images: Tensor, noise: Tensor, kernels: Sequence[Tensor]) -> Tensor: ...


class RoughKernel(NamedTuple):
    kernel: Tensor  # (1, s, s), at full size
    size: int  # of the frame that a method needs for it


@runtime_checkable
class RoughFinder(Protocol):
    """A size finder that measures one rough kernel for each image."""

    def rough(self, problem: Problem) -> list[RoughKernel]: ...


def within_region(image: Tensor, region: Sequence[int] | None) -> Tensor:
    if region is None:
        return image
    (left, top, width, height), (rows, columns) = region, image.shape[-2:]
    if left + width > columns or top + height > rows:
        raise ValueError(
            f"region=[{left},{top},{width},{height}] reaches outside the {columns}×{rows} image:"
            " it is [x,y,width,height]"
        )
    return image[..., top : top + height, left : left + width]


def grey_noise(image: Tensor, known: Tensor | None, noise: float | str, judge: PhotoJudge | None) -> Tensor:
    """(B, 1, 1, 1), in the luminance: from the given `noise` of each channel, or measured."""
    if noise != "auto":
        return noise_level(image, noise) * luminance_noise_gain(image)
    if judge is None or min(image.shape[-2:]) < MIN_SIDE:
        return on_known_pixels(estimate_noise, luminance(image), known)
    # Rounded, so that a chaotic method gets the very same number in a batch as alone.
    return on_known_pixels(judge.noise, image.detach(), known).half().to(image.dtype)


def in_linear_light(
    problem: Problem, judge: PhotoJudge, rough: Sequence[RoughKernel] | None, highlight_margin: int | None
) -> Problem:
    """With the tone curve undone in the `grey` of each image where the judge sees one."""
    image = problem.image
    kernels = delta_kernel(1, image).split(1) if rough is None else [kernel for kernel, _ in rough]
    is_toned = judge.sees_tone_curve(image.detach(), problem.noise, kernels)
    if not is_toned.any():
        return problem
    linear = without_highlights(image, lightness(image), highlight_margin)
    return replace(problem, grey=torch.where(is_toned, linear, problem.grey))


def size_bound(image: Tensor, kernel_size: int | str | None, default_size: int | str) -> int:
    height, width = image.shape[-2:]
    if kernel_size is None or kernel_size == "auto":
        size = kernel_size or default_size
        return min(MAX_FOUND_SIZE if size == "auto" else int(size), min(height, width) // 3 | 1)
    if int(kernel_size) > min(height, width):
        raise ValueError(
            f"kernel_size={kernel_size} is too large for a {width}×{height} image: "
            f"use {(min(height, width) - 1) | 1} or less"
        )
    return int(kernel_size)


def check_kernel_size(size: object) -> None:
    if size is None or size == "auto":
        return
    if isinstance(size, bool) or not isinstance(size, Integral) or int(size) < 1:
        raise ValueError(f"kernel_size must be a positive odd number of pixels or auto, got {size!r}")
    if int(size) % 2 == 0:
        raise ValueError(f"kernel_size must be odd, so that the kernel has a middle: try {int(size) + 1}")
