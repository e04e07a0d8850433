"""Captions and date stamps: lines of letters that are sharp to the pixel, in a photo that is not."""

import numpy as np
import scipy  # loads `ndimage` on first use
import torch
from torch import Tensor
from torch.nn import functional as F

_MIN_BEND = 0.12  # of a second difference
_OVER_USUAL = 4.0  # times the bend that nine in ten pixels stay under
_MIN_HEIGHT = 6  # pixels
_BAND = 128  # rows
_CELLS = 400  # along the shorter side, at most, when letters are joined into lines


def lettering(image: Tensor) -> np.ndarray | None:
    """(H, W): true on the letters in (C, H, W) and their soft edges. None if there are none."""
    if min(image.shape[1:]) < 12 * _MIN_HEIGHT:
        return None
    down, across = _bends(image.mT).T, _bends(image)
    sample = torch.maximum(down[::5, ::5], across[::5, ::5]).flatten()
    level = (_OVER_USUAL * sample.kthvalue(len(sample) * 9 // 10).values).clamp_min(_MIN_BEND)
    if int(((down > level) & (across > level)).count_nonzero()) < 40:
        return None
    pixels, strong = image.cpu().numpy(), (torch.stack([down, across]) / level).cpu().numpy()
    # A stamp runs upwards in a photo that was turned upright.
    lying = _lines(pixels, strong, float(level))
    mask = lying | _lines(pixels.swapaxes(1, 2), strong.swapaxes(1, 2), float(level)).T
    is_sharp = strong.max(0) > 1
    if not mask.any() or mask.mean() > 0.15 or (is_sharp & ~mask).sum() > 2 * (is_sharp & mask).sum():
        return None
    return mask


def _bends(image: Tensor) -> Tensor:
    """(H, W): the largest second difference along the rows. Band by band, a large photo needs no copy."""
    bends = torch.zeros_like(image[0])
    for band, out in zip(image.split(_BAND, 1), bends.split(_BAND), strict=True):
        out[:, 1:-1] = band.diff(2).abs_().amax(0)
    return bends


def _lines(pixels: np.ndarray, strong: np.ndarray, level: float) -> np.ndarray:
    """The letters of each horizontal line near the top or the bottom."""
    mask, cell = np.zeros(pixels.shape[1:], bool), max(1, min(pixels.shape[1:]) // _CELLS)
    edges = F.max_pool2d(torch.from_numpy(strong.max(0))[None], cell, ceil_mode=True)[0].numpy() > 1
    pieces, _ = scipy.ndimage.label(scipy.ndimage.binary_dilation(edges))
    joined = np.zeros_like(edges)
    for rows, columns in scipy.ndimage.find_objects(pieces):
        if _MIN_HEIGHT <= (tall := rows.stop - rows.start) <= len(edges) / 6:
            joined[rows, max(0, columns.start - tall // 2) : columns.stop + tall // 2] = True
    for rows, columns in scipy.ndimage.find_objects(scipy.ndimage.label(joined)[0]):
        part = slice(rows.start * cell, rows.stop * cell), slice(columns.start * cell, columns.stop * cell)
        is_marginal = rows.stop < 0.3 * len(edges) or rows.start > 0.7 * len(edges)
        if is_marginal and _is_text(pixels[:, *part], strong[:, *part], level):
            mask[part] |= _letters(strong[:, *part].max(0))
    return mask


def _is_text(pixels: np.ndarray, strong: np.ndarray, level: float) -> bool:
    """Long and low, filled with edges in both directions, each as steep as a pixel allows."""
    (height, width), is_edge = pixels.shape[1:], strong > 1
    counts, either = is_edge.sum((1, 2)), is_edge.any(0)
    if width < 3.5 * height or counts.min() < 0.35 * counts.max():
        return False
    # Letters share a top and a foot, which a row of lamps or leaves does not.
    sections = [part.any(1) for part in np.array_split(either, max(3, width // height), 1) if part.any()]
    spans = [np.ptp(np.flatnonzero(used)) + 1 for used in sections]
    ranges = scipy.ndimage.morphological_gradient(pixels, (1, 7, 7)).max(0)
    contrast = np.percentile(ranges[either], 60)
    steepness = level * min(
        np.percentile(slopes[edge], 80) for slopes, edge in zip(strong, is_edge, strict=True)
    )
    is_dense = either.sum() > 4 * width
    return bool(is_dense and np.median(spans) > 0.6 * height and steepness > 0.5 * contrast)


def _letters(strong: np.ndarray) -> np.ndarray:
    """The edges, and all that they enclose."""
    edges = strong > 0.45
    return scipy.ndimage.binary_fill_holes(scipy.ndimage.binary_closing(edges, np.ones((3, 3))) | edges)
