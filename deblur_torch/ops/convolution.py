"""Convolution of a batch of images, each with its own kernel."""

from collections.abc import Sequence
from typing import Literal, get_args

import torch
from torch import Tensor
from torch.nn import functional as F

from ..config.checks import require_choice
from .fourier import Shape, apply_filter, central_lags, fast_size, spatial_shape, transfer_function
from .operator import Operator

Mode = Literal["valid", "same", "circular", "reflect", "replicate"]
Algorithm = Literal["auto", "direct", "fft"]

_MAX_DIRECT_TAPS = 49


def check_images(images: Tensor) -> None:
    if images.ndim != 4:
        raise ValueError(f"expected images of shape (B, C, H, W), got {tuple(images.shape)}")


def per_image(kernel: Tensor) -> Tensor:
    """A kernel (h, w), (B, h, w) or (B, C, h, w) with four dimensions, to broadcast against images."""
    if kernel.ndim not in (2, 3, 4):
        raise ValueError(
            f"expected a kernel of shape (h, w), (B, h, w) or (B, C, h, w), got {tuple(kernel.shape)}"
        )
    return kernel.reshape(-1, kernel.shape[1] if kernel.ndim == 4 else 1, *kernel.shape[-2:])


def kernels_for(image: Tensor, kernel: Tensor) -> Tensor:
    """`per_image`, checked against `image` and in its floating-point type."""
    check_images(image)
    kernels = per_image(kernel)
    for count, wanted, what in zip(kernels.shape, image.shape, ("images", "channels"), strict=False):
        if count != wanted and 1 not in (count, wanted):
            raise ValueError(f"expected one kernel, or one for each of {wanted} {what}; got {count}")
    return kernels.to(image.dtype) if kernels.dtype != image.dtype and image.is_floating_point() else kernels


def convolve(image: Tensor, kernel: Tensor, mode: Mode = "same", algorithm: Algorithm = "auto") -> Tensor:
    """`Convolution` as a function."""
    kernels = kernels_for(image, kernel)
    return _valid(_extend(image, spatial_shape(kernel), mode), kernels, algorithm)


def keep_sign(blurred: Tensor, image: Tensor, kernel: Tensor) -> Tensor:
    """Clamp an FFT's negative rounding errors to 0 if both factors are non-negative. Gradients pass."""
    is_light = (image.detach().amin((-2, -1), keepdim=True) >= 0) & (kernel.detach().amin() >= 0)
    return blurred - blurred.detach().clamp_max(0) * is_light


def _margins(taps: Shape) -> tuple[int, int, int, int]:
    """Left, right, top, bottom."""
    return (taps[1] - 1) // 2, taps[1] // 2, (taps[0] - 1) // 2, taps[0] // 2


def _extend(image: Tensor, taps: Shape, mode: Mode) -> Tensor:
    if mode == "valid":
        return image
    _check_reach(image, taps, mode)
    return F.pad(image, _margins(taps), mode="constant" if mode == "same" else mode)


def _check_reach(image: Tensor, taps: Shape, mode: Mode) -> None:
    if mode == "reflect" and (taps[0] // 2 >= image.shape[-2] or taps[1] // 2 >= image.shape[-1]):
        (h, w), (height, width) = taps, spatial_shape(image)
        raise ValueError(f"a {h}×{w} kernel reaches beyond a reflected {height}×{width} image")


def _fold(extended: Tensor, before: int, after: int, mode: Mode) -> Tensor:
    """The adjoint of reflecting or replicating the ends of the last dimension."""
    length = extended.shape[-1] - before - after
    head, image, tail = extended.split([before, length, after], -1)
    if mode == "reflect":
        head, tail = F.pad(head.flip(-1), (1, 0)), F.pad(tail.flip(-1), (0, 1))
    else:
        head, tail = head.sum(-1, keepdim=True), tail.sum(-1, keepdim=True)
    return image + F.pad(head, (0, length - head.shape[-1])) + F.pad(tail, (length - tail.shape[-1], 0))


def _valid(image: Tensor, kernel: Tensor, algorithm: Algorithm) -> Tensor:
    (height, width), (h, w) = spatial_shape(image), spatial_shape(kernel)
    if h > height or w > width:
        raise ValueError(f"a {h}×{w} kernel is larger than the {height}×{width} image")
    rows, columns = height - h + 1, width - w + 1
    if algorithm == "direct" or (algorithm == "auto" and h * w <= _MAX_DIRECT_TAPS):
        # Shifted sums rather than conv2d, which cuDNN would round to TF32.
        total = image[..., :rows, :columns] * kernel[..., -1:, -1:]
        for tap in range(1, h * w):
            i, j = divmod(tap, w)
            weight = kernel[..., h - 1 - i, w - 1 - j, None, None]
            total.addcmul_(image[..., i : i + rows, j : j + columns], weight)
        return total
    shape = fast_size(height), fast_size(width)
    full = apply_filter(
        F.pad(image, (0, shape[1] - width, 0, shape[0] - height)), transfer_function(kernel, shape)
    )
    top, left = (h - 1) // 2, (w - 1) // 2
    return keep_sign(full[..., top : top + rows, left : left + columns], image, kernel)


class Convolution(Operator):
    r"""True convolution, :math:`y_p = \sum_q k_q x_{p-q}`, which is linear in the image and in the kernel.

    It takes images (B, C, H, W) and a kernel (h, w), (B, h, w) or (B, C, h, w), whose origin is at
    (h // 2, w // 2). A B or C of 1 serves all images or channels.

    Parameters
    ----------
    mode : {"same", "valid", "circular", "reflect", "replicate"}
        Zeros outside the image; only the pixels that see nothing outside; or the image continued as
        `torch.nn.functional.pad` does: periodic, mirrored about its edge pixels, or with those repeated.
    algorithm : {"auto", "direct", "fft"}
        "auto" sums directly up to 49 taps. No choice gives a negative value where the inputs have none.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.ops import Convolution
    >>> Convolution("valid")(torch.ones(1, 1, 8, 8), torch.ones(3, 3)).shape
    torch.Size([1, 1, 6, 6])
    """

    def __init__(self, mode: Mode = "same", algorithm: Algorithm = "auto") -> None:
        super().__init__()
        require_choice(get_args(Mode), mode=mode)
        require_choice(get_args(Algorithm), algorithm=algorithm)
        self.mode: Mode = mode
        self.algorithm: Algorithm = algorithm

    def forward(self, image: Tensor, kernel: Tensor) -> Tensor:
        return convolve(image, kernel, self.mode, self.algorithm)

    def adjoint(self, blurred: Tensor, kernel: Tensor) -> Tensor:
        """Kᵀy: correlation with the kernel."""
        turned, (h, w) = kernels_for(blurred, kernel).flip(-2, -1), spatial_shape(kernel)
        left, right, top, bottom = _margins((h, w))
        if self.mode in ("same", "circular"):
            padding = "constant" if self.mode == "same" else self.mode
            return _valid(F.pad(blurred, (right, left, bottom, top), mode=padding), turned, self.algorithm)
        _check_reach(blurred, (h, w), self.mode)
        full = _valid(F.pad(blurred, (w - 1, w - 1, h - 1, h - 1)), turned, self.algorithm)
        if self.mode == "valid":
            return full
        return _fold(_fold(full, left, right, self.mode).mT, top, bottom, self.mode).mT

    def kernel_adjoint(self, blurred: Tensor, image: Tensor, kernel_shape: Sequence[int]) -> Tensor:
        """Xᵀy in the kernel's shape, where X is convolution with `image`. A shape (h, w) gives (B, h, w)."""
        taps = kernel_shape[-2], kernel_shape[-1]
        image = _extend(image, taps, self.mode)
        shape = fast_size(image.shape[-2]), fast_size(image.shape[-1])
        placed = F.pad(blurred, ((taps[1] - 1) // 2, 0, (taps[0] - 1) // 2, 0))
        cross = torch.fft.rfft2(placed, s=shape) * torch.fft.rfft2(image, s=shape).conj()
        lags = central_lags(cross if len(kernel_shape) == 4 else cross.sum(1), shape, taps)
        return lags if len(kernel_shape) == 2 else lags.sum_to_size(*kernel_shape)
