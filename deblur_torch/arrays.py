"""Between the arrays that users hold and the (B, C, H, W) floats that the layers below take."""

from dataclasses import dataclass
from typing import Any
from warnings import warn

import numpy as np
import torch
from torch import Tensor

from .blur import Blur, as_blur
from .blur.kernels import check_count
from .io.levels import Levels, fitted_levels, from_unit, is_unit_range, to_unit
from .io.missing import known_pixels
from .ops.filling import filled
from .ops.fourier import spatial_shape
from .ops.kernels import MAX_NEGATIVE_SHARE, pad_to_odd
from .pipeline.restoration import is_per_channel

Array = Tensor | np.ndarray

_UNIT = Levels(0.0, 1.0)
_GRID_OR_CHANNELS = (
    "a kernel ({0}, {1}, h, w) is a {0}×{1} grid over the frame, and (1, {0}, {1}, h, w) says so without "
    "this warning. For a filter for each channel, deconvolve each alone or use interop.deepinv.Solver"
)


@dataclass(frozen=True)
class Picture:
    """A user's image as a batch of floats from 0 to 1, and the way back to the form it came in."""

    pixels: Tensor  # (B, C, H, W), without alpha
    known: Tensor | None  # (B, 1, H, W): 0 where `pixels` holds a fill; None if it holds none
    levels: list[Levels]  # each image's black and white
    given: Tensor  # (B, channels, H, W): the values as they came, with alpha
    is_numpy: bool
    ndim: int
    dtype: Any

    @classmethod
    def of(cls, image: Array, name: str = "image", known: Array | None = None) -> "Picture":
        """Pixels are unknown where `known` is false, where they are NaN or no-data, and where alpha is 0."""
        given = _as_batch(image, name)
        colour = given[:, : _colours(given)]
        like = torch.zeros((), device=given.device).expand(colour.shape)
        mask = None if known is None else as_mask(known, like, "known") >= 0.5
        levels = [_UNIT] * len(given)
        if not _is_plain(given, mask):
            levels, mask = _inspect(given, mask)
        if given.is_floating_point():
            pixels = (colour if colour.dtype == torch.float64 else colour.float()).contiguous()
            if set(levels) != {_UNIT}:
                black, span = _black_and_span(levels, pixels)
                pixels = (pixels - black) / span
        else:
            planes = [torch.from_numpy(to_unit(*part)) for part in zip(_on_host(colour), levels, strict=True)]
            pixels = (torch.stack(planes) if len(planes) > 1 else planes[0][None]).to(given.device)
        if mask is not None:
            pixels, mask = filled(torch.where(mask, pixels, 0), mask.to(pixels)), mask.to(pixels)
        return cls(pixels, mask, levels, given, isinstance(image, np.ndarray), image.ndim, image.dtype)

    @property
    def carries_gradient(self) -> bool:
        """Whether a result in this form can."""
        return not self.is_numpy and self.dtype.is_floating_point

    def like_input(self, pixels: Tensor) -> Any:
        """`pixels` in the input's kind, layout, scale and type, with its alpha."""
        colour, alpha = self.given.tensor_split([_colours(self.given)], 1)
        if not colour.is_floating_point():
            pixels = self._as_integers(pixels, colour)
        elif self.known is not None or set(self.levels) != {_UNIT}:
            # Adding the change keeps an unchanged value exact.
            change = (pixels - self.pixels) * _black_and_span(self.levels, pixels)[1]
            pixels = colour + (change if self.known is None else torch.where(self.known > 0, change, 0))
        if is_widened := pixels.is_floating_point() and not colour.is_floating_point():
            warn(f"the restored values overflow {self.dtype}, so the result has floats", stacklevel=4)
        pixels = torch.cat([pixels, alpha.to(pixels)], 1) if alpha.numel() else pixels
        pixels = pixels.reshape(pixels.shape[4 - self.ndim :])
        pixels = pixels >= 0.5 if self.dtype in (torch.bool, np.bool_) else pixels
        if not self.is_numpy:
            return pixels if is_widened else pixels.to(self.dtype)
        array = (pixels.permute(1, 2, 0) if self.ndim == 3 else pixels).detach().numpy()
        return np.ascontiguousarray(array, dtype=None if is_widened else self.dtype)

    def per_image(self, values: Tensor) -> Any:
        """Floats with the batch first, such as kernels, in the input's kind. Only a batch keeps that side."""
        values = values if self.ndim == 4 else values[0]
        return values.detach().numpy() if self.is_numpy else values

    def _as_integers(self, pixels: Tensor, colour: Tensor) -> Tensor:
        masks = [None] * len(pixels) if self.known is None else (self.known[:, 0] > 0).cpu().numpy()
        parts = zip(pixels.detach().float().cpu().numpy(), _on_host(colour), self.levels, masks, strict=True)
        samples = [from_unit(*part, may_widen=colour.dtype != torch.uint8) for part in parts]
        return torch.from_numpy(np.stack(samples)).permute(0, 3, 1, 2).to(colour.device)


def as_mask(mask: Array, like: Tensor, name: str) -> Tensor:
    """A user's map over the frame, as (B, 1, H, W) from 0 to 1 for the images `like`."""
    given = _as_tensor(mask, name)
    values, (height, width) = given.to(like), spatial_shape(like)
    if values.shape[-2:] != (height, width) or values.numel() not in (height * width, like[:, 0].numel()):
        found = (
            f"{mask.shape[1]}×{mask.shape[0]} pixels" if mask.ndim == 2 else f"of shape {tuple(mask.shape)}"
        )
        raise ValueError(f"{name} is {found}, and the image {width}×{height}: they must be of one size")
    peak = float(values.max())
    if not values.min() >= 0:
        raise ValueError(f"{name} has values that are negative or NaN")
    return (values / max(peak, 1)).reshape(-1, 1, height, width).expand(len(like), -1, -1, -1)


def given_blur(kernel: Blur | Array, picture: Picture) -> Blur:
    """A user's blur, kernel or grid of kernels, for the device and the type of their picture."""
    if isinstance(kernel, Tensor | np.ndarray):
        return as_blur(as_kernel(kernel, picture))
    blur = as_blur(kernel).for_images(picture.pixels)
    _check_count(blur, picture)
    if not blur.per_pixel:
        _check_fit(blur.kernel, picture)
    return blur


def _check_count(blur: Blur, picture: Picture) -> None:
    if not is_per_channel(blur, picture.pixels):
        check_count(blur, len(picture.pixels))


def _check_fit(kernels: Tensor, picture: Picture) -> None:
    (h, w), (height, width) = spatial_shape(kernels), spatial_shape(picture.pixels)
    if h > height or w > width:
        raise ValueError(f"the {w}×{h} kernel is larger than the {width}×{height} image")


def as_kernel(kernel: Array, picture: Picture) -> Tensor:
    """A user's kernel, or grid of them, with the batch first, odd sides and a sum of 1."""
    values = _as_tensor(kernel, "kernel")
    if values.ndim not in (2, 3, 4, 5) or values.numel() == 0:
        raise ValueError(
            f"expected a real kernel (h, w), (B, h, w) or (rows, columns, h, w), got {tuple(values.shape)}"
        )
    is_double = isinstance(kernel, np.ndarray) or values.dtype == torch.float64
    values = values.double() if is_double else values.float()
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


def _as_tensor(values: Array, name: str) -> Tensor:
    """In its own type, but for booleans, which become floats."""
    if not isinstance(values, Tensor | np.ndarray):
        raise TypeError(f"the {name} must be a tensor or a NumPy array, got {type(values).__name__}")
    if values.is_complex() if isinstance(values, Tensor) else values.dtype.kind not in "buif":
        raise TypeError(f"the {name} must hold real numbers, got {values.dtype}")
    if isinstance(values, np.ndarray):
        native = f"{values.dtype.kind}{min(values.itemsize, 8)}"
        values = torch.from_numpy(np.array(values, native, order="C"))
    return values.float() if values.dtype == torch.bool else values


def _as_batch(image: Array, name: str) -> Tensor:
    values, is_numpy = _as_tensor(image, name), isinstance(image, np.ndarray)
    layouts = "(H, W) or (H, W, C)" if is_numpy else "(H, W), (C, H, W) or (B, C, H, W)"
    if not 2 <= values.ndim <= (3 if is_numpy else 4) or values.numel() == 0:
        raise ValueError(f"the {name} must be {layouts} and not empty, got {tuple(image.shape)}")
    values = values.permute(2, 0, 1) if is_numpy and values.ndim == 3 else values
    values = values.reshape((1,) * (4 - values.ndim) + values.shape)
    if values.shape[1] > 4:
        raise ValueError(f"the {name} must be {layouts} with 1 to 4 channels, got {tuple(image.shape)}")
    return values


def _colours(batch: Tensor) -> int:
    """A second or fourth channel is alpha."""
    return 1 if batch.shape[1] < 3 else 3


def _is_plain(batch: Tensor, known: Tensor | None) -> bool:
    """Whether all images are opaque floats from 0 to 1, which takes one small read from the device."""
    if not batch.is_floating_point():
        return False
    colour, alpha = batch.detach().tensor_split([_colours(batch)], 1)
    low, high = (colour if known is None else torch.where(known, colour, 0)).flatten(1).aminmax(dim=1)
    rows = torch.stack([low, high, (alpha > 0).flatten(1).all(1).to(low)], 1).tolist()
    return all(is_unit_range(low, high) and is_opaque for low, high, is_opaque in rows)


def _inspect(batch: Tensor, known: Tensor | None) -> tuple[list[Levels], Tensor | None]:
    """Each image's levels and known pixels, as a file of the same values would get them."""
    levels, count = [], _colours(batch)
    masks = np.ones(batch[:, 0].shape, bool) if known is None else known[:, 0].cpu().numpy().copy()
    for samples, mask in zip(_on_host(batch), masks, strict=True):
        colour, alpha = samples[..., :count], samples[..., count] if batch.shape[1] > count else None
        if (own := known_pixels(colour, alpha)) is not None:
            mask &= own
        levels.append(fitted_levels(colour, None if mask.all() else mask))
    if known is None and masks.all():
        return levels, None
    return levels, torch.from_numpy(masks)[:, None].to(batch.device)


def _on_host(batch: Tensor) -> np.ndarray:
    """(B, H, W, C)."""
    values = batch.detach().cpu().permute(0, 2, 3, 1)
    return (values.float() if values.dtype == torch.bfloat16 else values).numpy()


def _black_and_span(levels: list[Levels], like: Tensor) -> Tensor:
    """(2, B, 1, 1, 1)."""
    return like.new_tensor([(black, white - black) for black, white in levels]).T[..., None, None, None]
