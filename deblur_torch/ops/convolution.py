"""Convolution of a batch of images, each with its own kernel."""

from typing import Literal

import torch
from torch import Tensor
from torch.nn import functional as F

from .fourier import Shape, apply_filter, central_lags, fast_size, spatial_shape, transfer_function
from .operator import Operator

Mode = Literal["valid", "same", "circular"]
Algorithm = Literal["auto", "direct", "fft"]

_MOST_DIRECT_TAPS = 49


def check_images(images: Tensor) -> None:
    if images.ndim != 4:
        raise ValueError(f"expected images of shape (B, C, H, W), got {tuple(images.shape)}")


def per_image(kernel: Tensor) -> Tensor:
    """A kernel (h, w) or (B, h, w) as (B, 1, h, w), which broadcasts against images."""
    if kernel.ndim not in (2, 3):
        raise ValueError(f"expected a kernel of shape (h, w) or (B, h, w), got {tuple(kernel.shape)}")
    return kernel.reshape(-1, 1, *kernel.shape[-2:])


def convolve(image: Tensor, kernel: Tensor, mode: Mode = "same", algorithm: Algorithm = "auto") -> Tensor:
    """True convolution of (B, C, H, W) with (h, w) or (B, h, w), whose origin is (h // 2, w // 2).

    "valid" keeps the pixels that see only the image, "same" takes zeros outside, "circular" wraps.
    """
    check_images(image)
    return _valid(_extend(image, spatial_shape(kernel), mode), per_image(kernel), algorithm)


def keep_sign(blurred: Tensor, image: Tensor, kernel: Tensor) -> Tensor:
    """Lift an FFT's rounding off the negative side if neither factor has one. Gradients pass unchanged."""
    is_light = (image.detach().amin((-2, -1), keepdim=True) >= 0) & (kernel.detach().amin() >= 0)
    return blurred - blurred.detach().clamp_max(0) * is_light


def _extend(image: Tensor, taps: Shape, mode: Mode) -> Tensor:
    if mode == "valid":
        return image
    margins = ((taps[1] - 1) // 2, taps[1] // 2, (taps[0] - 1) // 2, taps[0] // 2)
    return F.pad(image, margins, mode="circular" if mode == "circular" else "constant")


def _valid(image: Tensor, kernel: Tensor, algorithm: Algorithm) -> Tensor:
    (height, width), (h, w) = spatial_shape(image), spatial_shape(kernel)
    if h > height or w > width:
        raise ValueError(f"a {h}×{w} kernel is larger than the {height}×{width} image")
    rows, columns = height - h + 1, width - w + 1
    if algorithm == "direct" or (algorithm == "auto" and h * w <= _MOST_DIRECT_TAPS):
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

    It takes images (B, C, H, W) and a kernel (h, w) or (B, h, w), whose origin is at (h // 2, w // 2).

    Parameters
    ----------
    mode : {"same", "valid", "circular"}
        Zeros outside the image; only the pixels that see nothing outside; or a periodic image.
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
        if mode not in ("valid", "same", "circular"):
            raise ValueError(f"mode must be valid, same or circular, got {mode!r}")
        if algorithm not in ("auto", "direct", "fft"):
            raise ValueError(f"algorithm must be auto, direct or fft, got {algorithm!r}")
        self.mode: Mode = mode
        self.algorithm: Algorithm = algorithm

    def forward(self, image: Tensor, kernel: Tensor) -> Tensor:
        return convolve(image, kernel, self.mode, self.algorithm)

    def adjoint(self, blurred: Tensor, kernel: Tensor) -> Tensor:
        """Kᵀy: correlation with the kernel."""
        h, w = spatial_shape(kernel)
        if self.mode == "valid":
            blurred = F.pad(blurred, (w - 1, w - 1, h - 1, h - 1))
        else:
            margins = (w // 2, (w - 1) // 2, h // 2, (h - 1) // 2)
            blurred = F.pad(blurred, margins, mode="circular" if self.mode == "circular" else "constant")
        return _valid(blurred, per_image(kernel).flip(-2, -1), self.algorithm)

    def kernel_adjoint(self, blurred: Tensor, image: Tensor, kernel_shape: Shape) -> Tensor:
        """Xᵀy, of shape (B, h, w), where X is convolution with `image`."""
        image = _extend(image, kernel_shape, self.mode)
        shape = fast_size(image.shape[-2]), fast_size(image.shape[-1])
        placed = F.pad(blurred, ((kernel_shape[1] - 1) // 2, 0, (kernel_shape[0] - 1) // 2, 0))
        cross = torch.fft.rfft2(placed, s=shape) * torch.fft.rfft2(image, s=shape).conj()
        return central_lags(cross.sum(1), shape, kernel_shape)
