"""Real pairs as cases for the solver and the estimator, which need a kernel and tolerate no misalignment.

A window's kernel is fitted between its two pictures. That kernel absorbs their shift, and then gives the
change of exposure and colour between them.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..ops.borders import border_window
from ..ops.colour import luminance
from ..ops.convolution import convolve
from ..ops.derivatives import gradient
from ..ops.fourier import spatial_shape
from ..ops.kernels import centroid, clear_haze, extent, prune, resample_kernel
from ..ops.registration import best_shift
from ..ops.resampling import resize, sample
from ..simulate import Dice
from ..solvers.kernel_fit import KernelEquations, fit_kernel
from .pairs import Pair

LONGEST_FIT = 63  # pixels: the frame of a fitted kernel
_CONTEXT = 192  # the side of the area that a kernel is fitted on, where the pictures have room
_ITERATIONS = 100
_MISALIGNMENT = 3  # pixels that the loss forgives, beyond the shift that the kernel absorbed


class RealWindow(NamedTuple):
    """A batch of pictures, and their centred kernels."""

    blurred: Tensor
    sharp: Tensor
    kernel: Tensor


def registered_window(pair: Pair, side: int, zoom: float, size: int, dice: Dice) -> RealWindow:
    """A textured window of `pair`, scaled down by `zoom` as far as there is room, and a kernel of `size`.

    The sharp picture is moved onto the blurred one, and given its brightness and contrast.
    """
    pictures, shorter = torch.stack(pair[:2]), min(spatial_shape(pair.sharp))
    zoom = min(max(1.0, zoom), shorter / side)
    context = max(side, min(max(_CONTEXT, 3 * size), int(shorter / zoom)))
    length = min(round(context * zoom), shorter)
    corners = ([dice.below(full - length + 1) for full in spatial_shape(pictures)] for _ in range(3))
    windows = (pictures[..., top : top + length, left : left + length] for top, left in corners)
    pictures = resize(max(windows, key=_texture), (context, context), 3).clamp(0, 1)
    pictures = pictures.flip([dim for dim in (2, 3) if dice.chance(0.5)])
    kernel = _fitted_kernel(luminance(pictures), min(size + 4 * _MISALIGNMENT, context // 2) | 1)
    centre, (blurred, sharp) = centroid(kernel).round(), pictures.split(1)
    # On coarse copies, since noise and a camera's sharpening would pass for contrast.
    coarse = resize(torch.cat([blurred, convolve(sharp, kernel, "replicate")]), (max(2, context // 16),) * 2)
    spread, mean = torch.std_mean(coarse, (2, 3), keepdim=True)
    sharp = ((sharp - mean[1]) * ((spread[0] + 5e-3) / (spread[1] + 5e-3)) + mean[0]).clamp(0, 1)
    corner = torch.full((1, 2), float((context - side) // 2))
    blurred, sharp = sample(blurred, (side, side), corner, 1), sample(sharp, (side, side), corner - centre, 1)
    return RealWindow(blurred, sharp, resample_kernel(kernel, size, centre=centre))


def blur_length(pair: Pair, dice: Dice) -> float:
    """The blur's longer side in some window, in pixels. A long one is measured on a smaller copy."""
    zoom, shorter = 1.0, min(spatial_shape(pair.sharp))
    while True:
        kernel = registered_window(pair, min(shorter, _CONTEXT), zoom, LONGEST_FIT, dice).kernel
        if (length := float(extent(kernel))) < 0.8 * LONGEST_FIT or 2 * zoom * _CONTEXT > shorter:
            return zoom * length
        zoom *= 2


def shifted_onto(sharp: Tensor, result: Tensor, known: Tensor) -> Tensor:
    """`sharp` (B, C, H, W), moved by up to a few pixels to lay its edges on the `known` ones of `result`."""
    edges = (sum(map(torch.abs, gradient(image.mean(1, keepdim=True)))) * known for image in (sharp, result))
    moving, fixed = (part[:, 0] - part.mean((2, 3))[..., None] * known[:, 0] for part in edges)
    return sample(sharp, spatial_shape(sharp), -best_shift(moving, fixed, reach=_MISALIGNMENT), 1)


def _fitted_kernel(grey: Tensor, size: int) -> Tensor:
    """(1, size, size): non-negative least squares between the gradients of a blurred and a sharp picture."""
    slopes = torch.cat(gradient(grey), 1) * border_window(grey, size // 2 + 1)
    blurred, sharp = torch.fft.rfft2(slopes).split(1)
    equations = KernelEquations.from_spectra(sharp, blurred, spatial_shape(grey), size)
    kernel = fit_kernel(equations, grey.new_zeros(1, size, size), 1e-3 * equations.energy, _ITERATIONS)
    return prune(clear_haze(kernel, 0.03, 3.0), 0.01, 0.03)


def _texture(pictures: Tensor) -> float:
    return min(float(pictures[1].diff(dim=dim).abs().mean()) for dim in (1, 2))
