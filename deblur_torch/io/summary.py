"""The summary picture. It is drawn with Pillow from reduced copies, so it is quick at any size."""

from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor
from torch.nn import functional as F

from ..ops.windows import best_corner, cornerness
from .atomic import atomic_write
from .images import as_pillow

_PANEL = 560
_KERNEL_PANEL = 280
_GAP = 14
_CAPTION = 26
_BACKGROUND, _INK, _MARK = (32, 32, 36), (235, 235, 235), (255, 200, 40)

_Panel = tuple[str, Image.Image]


def write_summary(
    path: Path,
    before: Tensor,
    after: Tensor,
    kernel: Tensor | None,
    *,
    kernels: Tensor | None = None,
    field: Tensor | None = None,
    matched_reference: Tensor | None = None,
    match_confidence: Tensor | None = None,
    confidence: float | None = None,
    profile: bytes | None = None,
) -> None:
    """Images are (C, H, W), `kernels` is (rows, columns, h, w) and `match_confidence` is (H, W)."""
    wholes = [_fit(image) for image in (before, after)]
    top, left, height, width, zoom = _choose_zoom(wholes[0], *before.shape[-2:])
    crops = (as_pillow(image[:, top : top + height, left : left + width]) for image in (before, after))
    zooms = [crop.resize((width * zoom, height * zoom), Image.Resampling.NEAREST) for crop in crops]
    box = np.array([left, top, left + width, top + height]) * wholes[0].width / before.shape[-1]
    for whole in wholes:
        ImageDraw.Draw(whole).rectangle(box.tolist(), outline=_MARK)
    rows: list[list[_Panel]] = [
        [("Before", wholes[0]), ("After", wholes[1])],
        [(f"Before, at {zoom}00%", zooms[0]), (f"After, at {zoom}00%", zooms[1])],
        [],
    ]
    if kernel is not None:
        caption = f"Kernel, {kernel.shape[-1]} x {kernel.shape[-2]}"
        caption += "" if confidence is None else f", confidence {confidence:.2f}"
        rows[0].append((caption, _mosaic(kernel[None, None])))
    if kernels is not None:
        rows[1].append(("Kernel grid", _mosaic(kernels)))
    if field is not None:
        rows[2].append(("Blur field: hue is direction, brightness is size", _fit(field)))
    if matched_reference is not None:
        rows[2].append(("Warped reference", _fit(matched_reference)))
    if match_confidence is not None:
        rows[2].append(("Match confidence (white is 1)", _fit(match_confidence[None])))
    with atomic_write(path) as partial:
        sheet = _lay_out([row for row in rows if row])
        sheet.save(partial, "PNG", compress_level=1, icc_profile=profile if len(before) == 3 else None)


def _fit(image: Tensor) -> Image.Image:
    height, width = image.shape[-2:]
    scale = _PANEL / max(height, width)
    step = max(1, int(0.5 / scale))
    reduced = F.avg_pool2d(image, (min(step, height), min(step, width))) if step > 1 else image
    size = max(1, round(width * scale)), max(1, round(height * scale))
    return as_pillow(reduced).resize(size, Image.Resampling.BICUBIC).convert("RGB")


def _choose_zoom(whole: Image.Image, height: int, width: int) -> tuple[int, int, int, int, int]:
    """Top, left, height, width and magnification of the window with the most corners."""
    zoom = min(-(-3 * _PANEL // max(height, width)), _PANEL)
    rows, columns = min(height, max(1, whole.height // zoom)), min(width, max(1, whole.width // zoom))
    scale = max(whole.size) / max(height, width)
    grey = torch.from_numpy(np.asarray(whole.convert("L"), np.float32) / 255)[None, None]
    window = max(1, int(rows * scale)), max(1, int(columns * scale))
    top, left = (best_corner(cornerness(grey), (whole.height, whole.width), window)[0] / scale).int().tolist()
    return min(max(top, 0), height - rows), min(max(left, 0), width - columns), rows, columns, zoom


def _mosaic(kernels: Tensor) -> Image.Image:
    """Each kernel with its peak white, under a gamma that shows the faint parts of the trail."""
    rows, columns, height, width = kernels.shape
    shades = (kernels.clamp_min(0) / kernels.amax((-2, -1), keepdim=True).clamp_min(1e-12)) ** 0.7
    scale = _KERNEL_PANEL / max(columns * width, rows * height)
    size = max(1, int(width * scale)), max(1, int(height * scale))
    resampling = Image.Resampling.NEAREST if scale >= 1 else Image.Resampling.BOX
    mosaic = Image.new("RGB", (columns * (size[0] + 2) - 2, rows * (size[1] + 2) - 2), (90, 90, 90))
    for row, column in np.ndindex(rows, columns):
        cell = as_pillow(shades[row, column][None]).resize(size, resampling)
        mosaic.paste(cell, (column * (size[0] + 2), row * (size[1] + 2)))
    return mosaic


def _lay_out(rows: list[list[_Panel]]) -> Image.Image:
    font = ImageFont.load_default(16)
    widths = [0, 0, 0]
    for row in rows:
        for column, (caption, picture) in enumerate(row):
            widths[column] = max(widths[column], picture.width, int(font.getlength(caption)))
    lefts = np.cumsum([_GAP, *(width + _GAP for width in widths)]).tolist()
    tops = np.cumsum([_GAP, *(max(p.height for _, p in row) + _CAPTION + _GAP for row in rows)]).tolist()
    sheet = Image.new("RGB", (lefts[-1], tops[-1]), _BACKGROUND)
    for top, row in zip(tops, rows, strict=False):
        for left, (caption, picture) in zip(lefts, row, strict=False):
            ImageDraw.Draw(sheet).text((left, top), caption, _INK, font)
            sheet.paste(picture, (left, top + _CAPTION))
    return sheet
