"""Bars, borders and a screenshot's frame: flat areas that meet the photo in a straight, sharp cut."""

import numpy as np
from torch import Tensor

Box = tuple[int, int, int, int]  # top, bottom, left, right

_SAMPLED = 384  # lines across each side
_FLAT = 0.75 / 255
_MIN_STEP = 0.025
_MIN_SIDE = 48
_REACH = 4  # pixels on each side of a cut, within which a blurred edge would go on changing


def photo_box(image: Tensor) -> Box:
    """The part of (C, H, W) that is inside any frame."""
    height, width = image.shape[1:]
    if min(height, width) < _MIN_SIDE:
        return 0, height, 0, width
    down, across = (
        view[..., :: max(1, view.shape[-1] // _SAMPLED)].cpu().numpy() for view in (image, image.mT)
    )
    top, bottom, left, right = (_depth(view) for view in (down, down[:, ::-1], across, across[:, ::-1]))
    if min(height - top - bottom, width - left - right) < _MIN_SIDE:
        return 0, height, 0, width
    return top, height - bottom, left, width - right


def _depth(lines: np.ndarray) -> int:
    """How many of the first rows of (C, H, n) belong to a frame."""
    half = lines.shape[1] // 2
    is_flat = np.abs(np.diff(lines[:, : half + 1], axis=1)).max(0) < _FLAT
    padded = np.concatenate([lines[:, :1].repeat(_REACH, 1), lines[:, : half + _REACH + 2]], 1)

    def change(before: int, after: int) -> np.ndarray:
        """Across the cut above each row. Scaling may have spread it over one more."""
        return np.abs(padded[:, _REACH + after :][:, :half] - padded[:, _REACH - 1 - before :][:, :half]).max(
            0
        )

    step, wide = change(0, 1), change(_REACH - 1, _REACH - 1)
    outside = padded[:, _REACH - 1 :][:, :half]
    uneven = np.abs(outside - np.median(outside, 2, keepdims=True)).max(0)
    is_cut = (step > _MIN_STEP) & (step > 0.75 * wide) & (uneven < 0.12 * step + _FLAT)
    for row in np.flatnonzero(is_cut[:-_REACH].mean(1) > 0.25)[::-1]:
        cut = np.flatnonzero(is_cut[row])
        span = slice(cut[0], cut[-1] + 1)
        # JPEG rings within a block of the cut.
        beyond = is_flat[: row - 9 if row > 12 else max(0, row - 2), span]
        flatness = beyond.mean() if beyond.size else float(uneven[row, span].max() < _FLAT)
        # A line of text that is blurred along itself has a sharp foot too, but descenders cross it.
        is_plain = uneven[row, span] < 0.12 * np.median(step[row, cut]) + _FLAT
        if (
            row
            and is_plain.mean() > 0.85
            and is_cut[row, span].mean() > 0.5
            and flatness > max(0.8, is_flat[row + 1 :, span].mean() + 0.2)
        ):
            is_spread = np.median(change(-1, 1)[row, cut]) > 0.2 * np.median(step[row, cut])
            return int(row + is_spread)
    return 0
