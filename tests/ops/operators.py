"""The list that drives the shared operator tests. A new operator joins by adding one `Case` here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage, signal

from deblur_torch import ops


@dataclass(frozen=True)
class Case:
    """`forward(image, kernel)`; for a linear operator, `adjoint(result, kernel, image_shape)`.

    `reference(image, kernel)` is the same map on one (H, W) NumPy image, by independent means.
    """

    name: str
    forward: Callable
    adjoint: Callable | None = None
    reference: Callable | None = None
    uses_kernel: bool = True


def wrapped(image, kernel):
    return sum(
        weight * np.roll(image, (i - kernel.shape[0] // 2, j - kernel.shape[1] // 2), (0, 1))
        for (i, j), weight in np.ndenumerate(kernel)
    )


def dense(operator, shape):
    return np.stack([operator(basis).ravel() for basis in np.eye(np.prod(shape)).reshape(-1, *shape)], 1)


def differences(image):
    return np.stack([np.roll(image, -1, axis) - image for axis in (0, 1)])


def dense_wiener(image, kernel):
    blur, gradient = dense(lambda x: wrapped(x, kernel), image.shape), dense(differences, image.shape)
    return np.linalg.solve(blur.T @ blur + 0.05 * gradient.T @ gradient, blur.T @ image.ravel())


def lanczos(image, factor, lobes=4):
    for axis, length in enumerate(image.shape):
        count = round(length * factor)
        step = length / count
        mirrored = np.pad(np.moveaxis(image, axis, 0), ((60, 60), (0, 0)), "symmetric")
        distance = (np.arange(-60, length + 60) - ((np.arange(count) + 0.5) * step - 0.5)[:, None]) / max(
            step, 1
        )
        weights = np.sinc(distance) * np.sinc(distance / lobes) * (abs(distance) < lobes)
        image = np.moveaxis(weights / weights.sum(1, keepdims=True) @ mirrored, 0, axis)
    return image


def edge_taper(image, kernel):
    def profile(projection, length):
        lags = np.correlate(projection, projection, "full")[len(projection) - 1 :]
        rise = np.r_[1 - lags / lags[0], np.ones(length - len(lags))]
        return rise * rise[::-1]

    kept = np.outer(profile(kernel.sum(1), image.shape[0]), profile(kernel.sum(0), image.shape[1]))
    return kept * image + (1 - kept) * wrapped(image, kernel)


def bare_canvas(shape):
    return ops.Canvas(tuple(shape), tuple(shape))


def grid_of(kernel):
    """Four different kernels from one."""
    return torch.stack([kernel, kernel.flip(-1), kernel.flip(-2), kernel.square()], 1).unflatten(1, (2, 2))


def varying_blur(image, kernel):
    grid = grid_of(torch.from_numpy(kernel)[None])[0].numpy()
    rows, columns = (np.clip((np.arange(n) + 0.5) * 2 / n - 0.5, 0, 1) for n in image.shape)
    return sum(
        np.outer((1 - rows, rows)[i], (1 - columns, columns)[j]) * wrapped(image, grid[i, j])
        for i in (0, 1)
        for j in (0, 1)
    )


def convolution(mode, algorithm):
    operator = ops.Convolution(mode, algorithm)
    references = {
        "valid": lambda x, k: signal.convolve2d(x, k, "valid"),
        "same": lambda x, k: ndimage.convolve(x, k, mode="constant"),
        "circular": lambda x, k: ndimage.convolve(x, k, mode="wrap"),
        "reflect": lambda x, k: ndimage.convolve(x, k, mode="mirror"),
        "replicate": lambda x, k: ndimage.convolve(x, k, mode="nearest"),
    }
    return Case(f"{mode}-{algorithm}", operator, lambda y, k, _: operator.adjoint(y, k), references[mode])


def resampling(factor):
    operator = ops.SincResample(factor)
    return Case(
        f"resample-{factor}",
        lambda x, _: operator(x),
        lambda y, _, shape: operator.adjoint(y, shape),
        lambda x, _: lanczos(x, factor),
        uses_kernel=False,
    )


def patches(stride):
    operator = ops.Patches(3, stride)
    return Case(
        f"patches-{stride}",
        lambda x, _: operator(x),
        lambda y, _, shape: operator.adjoint(y, shape),
        lambda x, _: np.lib.stride_tricks.sliding_window_view(x, (3, 3))[::stride, ::stride],
        uses_kernel=False,
    )


def wiener(pad):
    operator = ops.WienerSolve(pad)
    return Case(
        "wiener-padded" if pad else "wiener",
        lambda x, k: operator(x, k, 0.05),
        lambda y, k, _: operator.adjoint(y, k, 0.05),
        None if pad else dense_wiener,
    )


def slopes_for(image):
    return torch.linspace(-0.9, 0.7, 3, device=image.device, dtype=torch.float32)


def sheared_sums(image, _):
    (height, width), length = image.shape, sum(image.shape) | 1
    y, x = np.mgrid[:height, :width] - np.array([height // 2, width // 2])[:, None, None]
    slopes = slopes_for(torch.zeros(1)).numpy()
    bins = [x + np.round(t * y.astype("f4")) for t in slopes] + [
        y - np.round(t * x.astype("f4")) for t in slopes
    ]
    return np.stack([np.bincount(b.astype(int).ravel() + length // 2, image.ravel(), length) for b in bins])


def retrieve(image, _):
    """The first channel's corner serves as a magnitude, and every channel's as starting phases."""
    return ops.RAAR(3, 0.9, 0.75, 0.95, 1)(image[:, :1, :8, :5] + 0.5, 3 * image[..., :8, :5], 5)


CASES = [
    Case(
        "projection",
        lambda x, _: ops.Projection()(x, slopes_for(x)),
        lambda y, _, shape: ops.Projection().adjoint(y, slopes_for(y), shape),
        sheared_sums,
        uses_kernel=False,
    ),
    Case("raar", retrieve, uses_kernel=False),
    *(
        convolution(mode, algorithm)
        for mode in ("valid", "same", "circular", "reflect", "replicate")
        for algorithm in ("direct", "fft")
    ),
    resampling(0.75),
    resampling(1.6),
    patches(1),
    patches(2),
    wiener(pad=False),
    wiener(pad=True),
    Case("edge-taper", ops.EdgeTaper(), lambda y, k, _: ops.EdgeTaper().adjoint(y, k), edge_taper),
    Case(
        "gradient",
        lambda x, _: ops.Gradient()(x),
        lambda y, *_: ops.Gradient().adjoint(y),
        lambda x, _: differences(x),
        uses_kernel=False,
    ),
    Case(
        "uniform-blur",
        lambda x, k: ops.UniformBlur(k, bare_canvas(x.shape[-2:]))(x),
        lambda y, k, shape: ops.UniformBlur(k, bare_canvas(shape)).adjoint(y),
        wrapped,
    ),
    Case(
        "grid-blur",
        lambda x, k: ops.GridBlur(grid_of(k), bare_canvas(x.shape[-2:]))(x),
        lambda y, k, shape: ops.GridBlur(grid_of(k), bare_canvas(shape)).adjoint(y),
        varying_blur,
    ),
]
