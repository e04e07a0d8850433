"""Flat corners that straightening or stitching left: wedges of one colour, with straight and sharp edges."""

import numpy as np
import scipy  # loads `ndimage` on first use
from torch import Tensor

_FLAT = 3 / 255  # JPEG leaves this much in a flat area
_MIN_AREA = 100  # pixels
_MAX_BEND = 0.6  # pixels: the RMS distance of a wedge's edge from a straight line
_MIN_EDGE = 30  # pixels
_MIN_STEP = 0.04
_RIM = 2  # pixels that resampling mixed with the wedge
_TIP = 60  # pixels
_REACH = 7  # pixels within which a blurred edge would go on rising


def wedges(image: Tensor) -> np.ndarray | None:
    """(H, W): true on the black or white wedges in the corners of (C, H, W). None if there are none."""
    corners = [(row, column) for row in (0, -1) for column in (0, -1)]
    colours = image[:, [0, 0, -1, -1], [0, -1, 0, -1]].cpu().numpy()
    mask = np.zeros(image.shape[1:], bool)
    for value in (0.0, 1.0):
        seeds = [
            corner
            for corner, colour in zip(corners, colours.T, strict=True)
            if abs(colour - value).max() <= _FLAT
        ]
        if seeds:
            distance = (image - value).abs().amax(0).cpu().numpy()
            # Wedges may touch at their tips, so each corner's part is judged apart.
            labels, _ = scipy.ndimage.label(
                scipy.ndimage.binary_erosion(distance <= _FLAT, iterations=2, border_value=1)
            )
            for label in {labels[seed] for seed in seeds} - {0}:
                if _is_wedge(labels == label, distance):
                    # Back out to the flat area's edge, and along a thin tip.
                    mask |= scipy.ndimage.binary_dilation(
                        labels == label, iterations=_TIP, mask=distance <= _FLAT
                    )
    return scipy.ndimage.binary_dilation(mask, iterations=_RIM) if mask.any() else None


def _is_wedge(core: np.ndarray, distance: np.ndarray) -> bool:
    """`core` is the flat area less a rim of 2 pixels, and `distance` each pixel's from its colour."""
    if not _MIN_AREA <= core.sum() <= 0.4 * core.size:
        return False
    steps = scipy.ndimage.distance_transform_cdt(~core, "taxicab")
    edge = np.argwhere(steps == 1)
    if len(edge) < _MIN_EDGE or np.linalg.eigvalsh(np.cov(edge.T))[0] > _MAX_BEND**2:
        return False
    # A night sky or a clipped wall fades into the blurred scene. A wedge meets it in one step.
    near, far = (np.median(distance[steps == 2 + count]) for count in (1 + _RIM, _REACH))
    return bool(near > max(_MIN_STEP, 0.75 * far))
