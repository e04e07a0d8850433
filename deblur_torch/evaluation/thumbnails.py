"""Small pictures for the report, in base 64."""

import base64
import io
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from ..blur import Blur
from ..blur.picture import blur_picture
from ..io.images import as_pillow
from ..ops.fourier import Shape
from ..ops.kernels import pad_to

_PREVIEW_SIDE = 280
_GAP = 4


def preview(images: Sequence[Tensor]) -> str:
    """A JPEG of the middles of (C, H, W) images, side by side, at full size: scaling would hide the blur."""
    shape = [min(_PREVIEW_SIDE, *(image.shape[dim] for image in images)) for dim in (1, 2)]
    panels = [F.pad(middle(image, *shape).cpu().expand(3, -1, -1), (_GAP, 0), value=1.0) for image in images]
    return _encode(torch.cat(panels, 2)[..., _GAP:], "JPEG", quality=85)


def middle(image: Tensor, height: int, width: int) -> Tensor:
    """A central crop, no larger than the image. torchvision's would take seconds to import."""
    top, left = (round(max(image.shape[dim] - side, 0) / 2) for dim, side in ((1, height), (2, width)))
    return image[:, top : top + height, left : left + width]


def kernel_tile(kernel: Tensor, side: int) -> str:
    """A PNG of a kernel with odd sides, in the middle of a square. The gamma brings out faint trails."""
    return _encode(pad_to(kernel.clamp_min(0) / kernel.max(), (side, side))[None] ** 0.7, "PNG")


def field_tile(blur: Blur, shape: Shape) -> str:
    """A PNG of one image's blur over a frame of `shape`."""
    return _encode(blur_picture(blur, shape)[0], "PNG")


def _encode(pixels: Tensor, file_format: str, **settings: int) -> str:
    as_pillow(pixels).save(file := io.BytesIO(), file_format, **settings)
    return base64.b64encode(file.getvalue()).decode()
