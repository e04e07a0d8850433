"""The page's work on pixels, which is all the API's. Only estimates stay on the device."""

import base64
import math
import secrets
import time
from dataclasses import dataclass, field, replace
from io import BytesIO
from typing import Any, NamedTuple

import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from ... import api
from ...blur import Blur, Uniform
from ...blur.enlarged import Enlarged
from ...blur.kernels import trimmed
from ...blur.parametric import parse_blur
from ...io.images import Photo, as_pillow
from ...io.levels import nominal_levels
from ...methods import Estimate
from ...progress import Callback
from .choices import Choices

_DRAFT_PIXELS = 125_000


class Found(NamedTuple):
    estimate: Estimate
    seconds: float


@dataclass(frozen=True)
class Outcome:
    """A result. A draft's is of a copy that is `reduction` times smaller."""

    choices: Choices
    result: api.Result
    picture: bytes
    kernel: str | None
    reduction: int
    id: str = field(default_factory=lambda: secrets.token_hex(8))


@dataclass(frozen=True)
class Renderer:
    """Makes the pictures of one photo. A `found` is the estimate for those choices, if they are blind."""

    photo: Photo
    device: torch.device

    def estimate(self, choices: Choices, callback: Callback) -> Found:
        started = time.perf_counter()
        estimate = api.estimate(self._pixels(), **self._search(choices), **self._frame(choices, callback))
        return Found(estimate, time.perf_counter() - started)

    def restore(self, choices: Choices, found: Found | None, callback: Callback, is_draft: bool) -> Outcome:
        """A draft is made on a reduced copy, where it finds its own blur if there is none yet."""
        used, shape = choices.used(), self.photo.pixels.shape[1:]
        step = min(round(math.sqrt(math.prod(shape) / _DRAFT_PIXELS)), *shape) if is_draft else 1
        keys: dict[str, Any] = self._frame(used, callback) | {"scale": step if is_draft else "auto"}
        if found is None and used.is_blind:
            keys |= self._search(used)
        else:
            keys["kernel"] = found.estimate if found and not used.candidate else _blur(used, found)
        overlays = bool(used.candidate) or used.reference is None  # as in the command
        result = api.deblur(self._pixels(), overlays=overlays and not is_draft, **keys)
        image = F.avg_pool2d(result.image, step).cpu()
        result = replace(result, image=image, kernel=result.kernel.cpu(), blur=result.blur.to(image))
        return Outcome(choices, result, self.png(image), _kernel_url(result.blur.kernel), step)

    def crop(self, choices: Choices, found: Found | None, box: tuple[int, ...]) -> dict[str, Any]:
        """The `box` (x, y, width, height) under the kernel that the blur has there, and that kernel."""
        blur, (left, top, width, height) = _blur(choices, found), box
        rows, columns = self.photo.pixels.shape[1:]
        place = blur.kernel.new_tensor([[[(top + height / 2) / rows, (left + width / 2) / columns]]]) - 0.5
        blur, margin = _uniform_at(blur, place), max(blur.taps)
        y, x = min(top, margin), min(left, margin)
        around = self.photo.pixels[:, top - y : top + height + margin, left - x : left + width + margin]
        kept = found.estimate.kept if found and not choices.candidate else None
        if not (is_kept := kept is not None and bool(kept.min() >= 1)):
            around = api.deblur(around.to(self.device), kernel=blur, overlays=False).image
        picture = self.png(around[:, y : y + height, x : x + width], box)
        return {"picture": _data_url(picture), "kernel": _kernel_url(blur.kernel), "is_kept": is_kept}

    def png(self, pixels: Tensor, box: tuple[int, ...] | None = None) -> bytes:
        """`pixels`, which show the photo or a `box` of it, with its colour profile and its transparency."""
        picture, raster = as_pillow(pixels), self.photo.raster
        if raster.alpha is not None:
            left, top, width, height = box or (0, 0, *raster.alpha.shape[::-1])
            alpha = raster.alpha[top : top + height, left : left + width]
            opacity = torch.from_numpy(alpha / nominal_levels(alpha.dtype).white)
            picture.putalpha(as_pillow(opacity[None]).resize(picture.size))
        return _png(picture, raster.profile)

    def _pixels(self) -> Tensor:
        return self.photo.pixels.to(self.device)

    def _search(self, choices: Choices) -> dict[str, Any]:
        return {
            "method": choices.method,
            "reference": choices.reference and choices.reference.content.pixels,
            "blur": choices.blur,
            "kernel_size": choices.kernel_size,
            "focal_length": self.photo.focal_length,
        }

    def _frame(self, choices: Choices, callback: Callback) -> dict[str, Any]:
        return {"known": self.photo.known, "mask": choices.part, "callback": callback}


def _blur(choices: Choices, found: Found | None) -> Blur:
    if found is None:
        return choices.psf.content if choices.psf else parse_blur(str(choices.kernel)).as_approximation()
    blurs = [found.estimate.blur, *found.estimate.candidates]
    if choices.candidate >= len(blurs):
        raise ValueError(f"there is no candidate {choices.candidate + 1}")
    return blurs[choices.candidate]


def _uniform_at(blur: Blur, place: Tensor) -> Blur:
    if isinstance(blur, Enlarged):
        return Enlarged.of(_uniform_at(blur.reduced, place), blur.scale)
    error = None if blur.error is None else blur.error.mean((2, 3), keepdim=True)
    return Uniform(blur.local_kernels(place)[:, 0, 0], gamma=blur.gamma, error=error)


def _kernel_url(kernels: Tensor) -> str | None:
    """None for no blur, as from a method that gave up. The square root shows faint tails."""
    taps = trimmed(Uniform(kernels.mean(0, keepdim=True))).kernel
    return _data_url(_png(as_pillow((taps / taps.max()).clamp_min(0).sqrt()))) if taps.numel() > 1 else None


def _png(picture: Image.Image, profile: bytes | None = None) -> bytes:
    """Uncompressed, which is quickest: it never leaves this machine."""
    picture.save(file := BytesIO(), "PNG", compress_level=0, icc_profile=profile)
    return file.getvalue()


def _data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()
