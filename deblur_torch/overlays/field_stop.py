"""The black around a round field of view, as in a photo through an eyepiece, an endoscope or a fisheye."""

import numpy as np
from torch import Tensor

_CORNER = 6  # pixels
_BRIGHTEST, _MIN_STEP = 0.12, 0.03  # of the black, and from it to the scene
_MIN_POINTS, _MIN_SHARE = 60, 0.6  # on the circle; a dark part of the scene hides the others
_MIN_RADIUS = 0.3  # of the shorter side
_RIM, _REACH = 3, 9  # pixels: a stop's edge has risen by the first, and a blurred one goes on to the second


def field_stop(image: Tensor) -> np.ndarray | None:
    """(H, W): true outside the circle in which (C, H, W) shows a scene. None if it has no sharp circle."""
    ends = [*range(_CORNER), *range(-_CORNER, 0)]
    if min(image.shape[1:]) < _MIN_POINTS or (black := float(image[:, ends][..., ends].max())) > _BRIGHTEST:
        return None
    bright = image.amax(0).float().cpu().numpy()
    points = _outline(bright > black + _MIN_STEP)
    if len(points) < _MIN_POINTS:
        return None
    chosen = points
    for _ in range(4):  # Kåsa's least-squares circle, refitted to the nearest points
        terms = np.column_stack([2 * chosen, np.ones(len(chosen))])
        *centre, constant = np.linalg.lstsq(terms, np.square(chosen).sum(1), rcond=None)[0]
        radius = np.sqrt(constant + np.square(centre).sum())
        misfit = np.abs(np.linalg.norm(points - centre, axis=1) - radius)
        chosen = points[misfit <= np.quantile(misfit, _MIN_SHARE)]
    is_circle = np.quantile(misfit, _MIN_SHARE) < 1 + 0.002 * radius
    if not (is_circle and _MIN_RADIUS * min(bright.shape) < radius < np.hypot(*bright.shape) / 2):
        return None
    rows, columns = np.ogrid[: len(bright), : bright.shape[1]]
    depth = radius - np.hypot(rows - centre[0], columns - centre[1])
    near, far = (np.median(bright[np.abs(depth - each) < 0.5]) - black for each in (_RIM, _REACH))
    is_black = (bright[depth < -_RIM] < black + _MIN_STEP).mean() > 0.99
    return depth < _RIM - 1 if is_black and near > 0.75 * far else None


def _outline(is_lit: np.ndarray) -> np.ndarray:
    """(n, 2): where each row's lit part starts and ends, unless that is the frame's edge."""
    rows, last = np.flatnonzero(is_lit.any(1)), is_lit.shape[1] - 1
    columns = np.concatenate([is_lit[rows].argmax(1), last - is_lit[rows, ::-1].argmax(1)])
    return np.column_stack([np.tile(rows, 2), columns])[(columns > 0) & (columns < last)].astype(float)
