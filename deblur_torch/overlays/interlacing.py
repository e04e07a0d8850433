"""Interlaced video: odd and even rows that were exposed at different times, and comb where things moved."""

import numpy as np
from torch import Tensor

NOTE = (
    "this is an interlaced video frame, whose two fields no blur explains, so it is left as it is:"
    " deinterlace it first, or give overlays=false"
)

_MAX_ROWS = 1200  # interlaced formats end at 1080 or 1152 lines
_BLOCK = 24
_MIN_STEP = 0.008  # between neighbouring rows, on average over a block
_MIN_RATIO = 1.4  # of that step to the one within a field; a progressive picture has at most about 1
_MIN_SHARE = 0.1  # of the blocks with detail


def is_interlaced(image: Tensor) -> bool:
    """Whether, over a good part of (C, H, W), a row is more like the next but one than like the next."""
    if not 3 * _BLOCK <= image.shape[1] <= _MAX_ROWS or image.shape[2] < 3 * _BLOCK:
        return False
    grey = image.float().mean(0).cpu().numpy()
    here = grey[:-2, :-2]
    down, down_two, across, across_two = (
        _block_means(np.abs(other - here))
        for other in (grey[1:-1, :-2], grey[2:, :-2], grey[:-2, 1:-1], grey[:-2, 2:])
    )
    # Under stripes or scan lines one field is the brighter throughout; under motion it changes.
    signs = np.where(np.arange(len(here)) % 2, -1, 1)[:, None].astype(grey.dtype)
    bias = np.abs(_block_means(signs * (grey[1:-1, :-2] - here)))
    has_detail = down > _MIN_STEP
    # A colour mosaic or a dither alternates along its rows as well.
    is_combed = has_detail & (down > _MIN_RATIO * down_two) & (across < across_two) & (bias < 0.7 * down)
    return bool(is_combed.sum() > max(3, _MIN_SHARE * has_detail.sum()))


def _block_means(values: np.ndarray) -> np.ndarray:
    rows, columns = (side // _BLOCK for side in values.shape)
    return values[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK).mean((1, 3))
