"""Small pictures for the report, in base 64."""

import base64
import io
from collections.abc import Sequence

from PIL import Image
from torch import Tensor
from torch.nn import functional as F

_PREVIEW_SIDE = 280
_GAP = 4


def preview(images: Sequence[Tensor]) -> str:
    """A JPEG of the middles of (C, H, W) images, side by side, at full size: scaling would hide the blur."""
    from torchvision.transforms.v2.functional import center_crop  # slow to import
    from torchvision.utils import make_grid

    shape = [min(_PREVIEW_SIDE, *(image.shape[dim] for image in images)) for dim in (1, 2)]
    panels = [center_crop(image.cpu(), shape).expand(3, -1, -1) for image in images]
    row = make_grid(panels, len(panels), _GAP, pad_value=1.0)[:, _GAP:-_GAP, _GAP:-_GAP]
    return _encode(row.permute(1, 2, 0), "JPEG", quality=85)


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
