"""Between the arrays that users hold and the (B, C, H, W) floats that the layers below take."""

from dataclasses import dataclass
from typing import Any
from warnings import warn

import numpy as np
import torch
from torch import Tensor

from .blur import Blur, Uniform, as_blur
from .blur.kernels import check_count
from .io.levels import NO_DATA, Levels, fitted_levels
from .ops.filling import filled
from .ops.filters import dilate
from .ops.fourier import spatial_shape
from .ops.kernels import MAX_NEGATIVE_SHARE, pad_to_odd

Array = Tensor | np.ndarray

_USUAL_PEAKS = (
    1 / 16,
    8.0,
)  # 12 bits in 16 lie just under the first; lights in linear floats under the second

_GRID_OR_CHANNELS = (
    "a kernel ({0}, {1}, h, w) is a {0}×{1} grid over the frame, and (1, {0}, {1}, h, w) says so without "
    "this warning. For a filter for each channel, deconvolve each alone or use interop.deepinv.Solver"
)


@dataclass(frozen=True)
class Picture:
    """A user's image as a batch of floats, and the way back to the form it came in."""

    pixels: Tensor  # (B, C, H, W), without alpha
    alpha: Tensor | None
    is_numpy: bool
    ndim: int
    dtype: Any
    levels: Tensor | None = None  # (2, B, 1, 1, 1): black and white, for values on another scale than 0 to 1
    known: Tensor | None = None  # (B, 1, H, W): 0 where `pixels` holds a fill; None if it holds none
    given: Tensor | None = None  # with `known`, the values as they came

    @classmethod
    def of(cls, image: Array, name: str = "image", known: Array | None = None) -> "Picture":
        """Pixels are unknown where `known` is false, where they are NaN or no-data, and where alpha is 0."""
        values = _as_floats(image, name)
        is_numpy = isinstance(image, np.ndarray)
        layouts = "(H, W) or (H, W, C)" if is_numpy else "(H, W), (C, H, W) or (B, C, H, W)"
        if not 2 <= values.ndim <= (3 if is_numpy else 4) or values.numel() == 0:
            raise ValueError(f"the {name} must be {layouts} and not empty, got {tuple(image.shape)}")
        if is_numpy and values.ndim == 3:
            values = values.permute(2, 0, 1)
        values = values.reshape((1,) * (4 - values.ndim) + values.shape).contiguous()
        channels = values.shape[1]
        if channels > 4:
            raise ValueError(f"the {name} must be {layouts} with 1 to 4 channels, got {tuple(image.shape)}")
        colour, alpha = (values, None) if channels % 2 else (values[:, :-1], values[:, -1:])
        given, mask = colour, None if known is None else as_mask(known, colour, "known")
        ranges = _ranges(colour, alpha)
        if mask is not None or not all(
            -NO_DATA < low <= high < NO_DATA and least > 0 for low, high, least in ranges
        ):
            mask = _known_pixels(colour, alpha, mask)
            colour = filled(torch.where(mask > 0, colour, 0), mask)
            ranges = _ranges(colour, None)
        levels = _levels(colour, ranges, image.dtype)
        if levels is not None:
            colour = (colour - levels[0]) / (levels[1] - levels[0])
        return cls(
            colour, alpha, is_numpy, image.ndim, image.dtype, levels, mask, None if mask is None else given
        )

    @property
    def carries_gradient(self) -> bool:
        """Whether a result in this form can."""
        return not self.is_numpy and self.dtype.is_floating_point

    def like_input(self, pixels: Tensor) -> Any:
        """`pixels` in the input's kind, layout and type, with its alpha."""
        if self.levels is not None:
            pixels = torch.addcmul(self.levels[0], pixels, self.levels[1] - self.levels[0])
        if self.known is not None and self.given is not None:
            pixels = torch.where(self.known > 0, pixels, self.given)
        if self.alpha is not None:
            pixels = torch.cat([pixels, self.alpha], 1)
        pixels = pixels.reshape(pixels.shape[4 - self.ndim :])
        top = _integer_top(self.dtype)
        if top is not None:
            wide = pixels.detach() if top < 2**24 else pixels.detach().cpu().double()
            pixels = (wide * top).round().clamp(0, top * (1 - 1e-16)).round()
        if not self.is_numpy:
            return pixels.to(self.pixels.device, self.dtype)
        array = (pixels.permute(1, 2, 0) if self.ndim == 3 else pixels).detach().numpy()
        return np.ascontiguousarray(array, dtype=self.dtype)

    def per_image(self, values: Tensor) -> Any:
        """Floats with the batch first, such as kernels, in the input's kind. Only a batch keeps that side."""
        values = values if self.ndim == 4 else values[0]
        return values.detach().numpy() if self.is_numpy else values


def as_mask(mask: Array, like: Tensor, name: str) -> Tensor:
    """A user's map over the frame, as (B, 1, H, W) from 0 to 1 for the images `like`."""
    values = _as_floats(mask, name).to(like)
    (height, width), count = spatial_shape(like), values.numel() // like[0, 0].numel()
    if values.ndim < 2 or spatial_shape(values) != (height, width) or count not in (1, len(like)):
        raise ValueError(f"{name} must be one {width}×{height} map like the image, got {tuple(mask.shape)}")
    peak = float(values.max())
    if not values.min() >= 0:
        raise ValueError(f"{name} has values that are negative or NaN")
    # Integers may say yes with 1 or with their type's top.
    scale = peak if peak > 1 or (peak > 0 and _integer_top(mask.dtype)) else 1
    return (values / scale).reshape(-1, 1, height, width).expand(len(like), -1, -1, -1)


def _ranges(colour: Tensor, alpha: Tensor | None) -> list[list[float]]:
    """Each image's lowest and highest value and its lowest alpha, in one read from the device."""
    low, high = colour.detach().flatten(1).aminmax(dim=1)
    opacity = torch.ones_like(low) if alpha is None else alpha.detach().flatten(1).amin(1)
    return torch.stack([low, high, opacity], 1).tolist()


def _known_pixels(colour: Tensor, alpha: Tensor | None, given: Tensor | None) -> Tensor:
    known = (colour.detach().abs() < NO_DATA).all(1, keepdim=True)
    if alpha is not None:
        # A cut-out's soft edge is mixed with whatever lay under it.
        clear = dilate((~(alpha > 0)).to(colour), 1) > 0
        known = known & ~(clear & ~(alpha >= 1))
    return (known if given is None else known & (given >= 0.5)).to(colour)


def given_blur(kernel: Blur | Array, picture: Picture) -> Blur:
    """A user's blur, kernel or grid of kernels, for the device and the type of their picture."""
    if not isinstance(kernel, Blur):
        return as_blur(as_kernel(kernel, picture))
    _check_fit(kernel.kernel, picture)
    _check_count(kernel, picture)
    return kernel.to(picture.pixels)


def is_per_channel(blur: Blur, pixels: Tensor) -> bool:
    """Whether `blur` has a PSF for each channel of a single image."""
    return isinstance(blur, Uniform) and len(pixels) == 1 and len(blur.kernel) == pixels.shape[1] > 1


def _check_count(blur: Blur, picture: Picture) -> None:
    if not is_per_channel(blur, picture.pixels):
        check_count(blur, len(picture.pixels))


def _check_fit(kernels: Tensor, picture: Picture) -> None:
    (h, w), (height, width) = spatial_shape(kernels), spatial_shape(picture.pixels)
    if h > height or w > width:
        raise ValueError(f"the {w}×{h} kernel is larger than the {width}×{height} image")


def as_kernel(kernel: Array, picture: Picture) -> Tensor:
    """A user's kernel, or grid of them, with the batch first, odd sides and a sum of 1."""
    if not isinstance(kernel, Tensor | np.ndarray):
        raise TypeError(f"the kernel must be a tensor or a NumPy array, got {type(kernel).__name__}")
    values = (
        kernel if isinstance(kernel, Tensor) else torch.from_numpy(_real(kernel, "kernel").astype(np.float64))
    )
    if values.ndim not in (2, 3, 4, 5) or values.numel() == 0 or values.is_complex():
        raise ValueError(
            f"expected a real kernel (h, w), (B, h, w) or (rows, columns, h, w), got {tuple(values.shape)}"
        )
    values = values if values.dtype == torch.float64 else values.float()
    channels = picture.pixels.shape[1]
    if values.ndim == 4 and values.shape[:2] == (len(picture.pixels), 1):
        values = values[:, 0]  # a kernel for each image, laid out like the images
    elif values.ndim == 4 and len(values) in (1, len(picture.pixels)) and values.shape[1] == channels > 1:
        warn(_GRID_OR_CHANNELS.format(*values.shape), stacklevel=4)
    values = values[None] if values.ndim % 2 == 0 else values
    _check_fit(values, picture)
    _check_count(as_blur(values), picture)
    if not values.isfinite().all():
        raise ValueError("the kernel has values that are NaN or infinite")
    mass = values.sum((-2, -1), keepdim=True)
    if not (mass > 0).all():
        raise ValueError("the kernel is empty: its values must have a positive sum")
    # A kernel that is being fitted may pass through any values.
    if not values.requires_grad:
        positive = values.clamp_min(0).sum((-2, -1), keepdim=True)
        if (positive - mass > MAX_NEGATIVE_SHARE * positive).any():
            raise ValueError("the kernel has large negative values, which a blur cannot have")
    return pad_to_odd(values / mass).to(picture.pixels)


def _levels(colour: Tensor, ranges: list[list[float]], dtype: Any) -> Tensor | None:
    """Those that a file of the same values would get, if any image is far off the scale of 0 to 1."""
    top = _integer_top(dtype) or 1
    peaks = [max(-low, high) for low, high, _ in ranges]
    is_off = [top != 255 and peak > 0 and not _USUAL_PEAKS[0] < peak <= _USUAL_PEAKS[1] for peak in peaks]
    if not any(is_off):
        return None
    levels = []
    for image, off in zip(colour.detach(), is_off, strict=True):
        samples = image.cpu().numpy()
        layout = (
            fitted_levels(samples if top == 1 else np.rint(samples * float(top)).astype(_as_numpy(dtype)))
            if off
            else Levels(0, top)
        )
        levels.append([layout.black / top, layout.white / top])
    return colour.new_tensor(levels).T[..., None, None, None]


def _as_numpy(dtype: Any) -> np.dtype:
    return np.dtype(str(dtype).removeprefix("torch."))


def _real(array: np.ndarray, name: str) -> np.ndarray:
    if array.dtype.kind not in "buif":
        raise TypeError(f"the {name} must hold real numbers, got {array.dtype}")
    return array


def _integer_top(dtype: Any) -> int | None:
    if isinstance(dtype, torch.dtype):
        return None if dtype.is_floating_point else 1 if dtype == torch.bool else torch.iinfo(dtype).max
    return None if dtype.kind == "f" else 1 if dtype.kind == "b" else int(np.iinfo(dtype).max)


def _as_floats(image: Array, name: str) -> Tensor:
    """float64 stays; everything else is worked on in float32."""
    if isinstance(image, np.ndarray):
        wide = _real(image, name).dtype.kind == "f" and image.itemsize >= 8
        values = torch.from_numpy(np.array(image, dtype=np.float64 if wide else np.float32, order="C"))
    elif not isinstance(image, Tensor):
        raise TypeError(f"the {name} must be a tensor or a NumPy array, got {type(image).__name__}")
    elif image.is_complex():
        raise TypeError(f"the {name} must hold real numbers, got {image.dtype}")
    else:
        values = image if image.dtype == torch.float64 else image.float()
    top = _integer_top(image.dtype)
    return values if top is None else values / float(top)
