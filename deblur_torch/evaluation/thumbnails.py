"""Small pictures for the report, in base 64."""

import base64
import io
from collections.abc import Sequence

import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

_PREVIEW_SIDE = 280
_GAP = 4


def preview(images: Sequence[Tensor]) -> str:
    """A JPEG of the middles of (C, H, W) images, side by side, at full size: scaling would hide the blur."""
    height, width = (min(_PREVIEW_SIDE, *(image.shape[dim] for image in images)) for dim in (1, 2))
    channels, panels = max(map(len, images)), []
    for image in images:
        image = image.expand(channels, -1, -1)
        top, left = (image.shape[1] - height) // 2, (image.shape[2] - width) // 2
        panels.append(F.pad(image[:, top : top + height, left : left + width], (0, _GAP), value=1.0))
    return _encode(torch.cat(panels, 2)[..., :-_GAP].permute(1, 2, 0).squeeze(2), "JPEG", quality=85)


def kernel_tile(kernel: Tensor, side: int) -> str:
    """A PNG of a kernel with odd sides, in the middle of a square. The gamma brings out faint trails."""
    rows, columns = ((side - length) // 2 for length in kernel.shape)
    return _encode(F.pad(kernel.clamp_min(0) / kernel.max(), (columns, columns, rows, rows)) ** 0.7, "PNG")


def _encode(samples: Tensor, file_format: str, **settings: int) -> str:
    file = io.BytesIO()
    Image.fromarray((255 * samples.clamp(0, 1)).round().byte().cpu().numpy()).save(
        file, file_format, **settings
    )
    return base64.b64encode(file.getvalue()).decode()
