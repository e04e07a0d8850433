"""A PSF from a picture of it: light on dark, dark on white, under a colour map, or enlarged."""

import numpy as np
import scipy  # its submodules load on first use

from .decoding import Refusal
from .psf import rim

_COLOUR_MAPS = ("viridis", "inferno", "magma", "plasma", "cividis", "turbo", "jet", "hot", "afmhot")
_COLOUR_MAPS += ("gist_heat", "rainbow", "coolwarm", "bone", "copper", "Blues", "Reds", "Greens")  # type: ignore[assignment]
_NEAR = 0.02  # to a map's colour, or to black or white
_MIN_ENLARGEMENT = 3
_MARGINS = "is a figure with margins or axes: give the array, or cut the picture to it"


def from_picture(colour: np.ndarray, white: float, notes: list[str]) -> np.ndarray:
    """(h, w) from (h, w, 1 or 3) integers."""
    colour = _without_enlargement(colour, notes) / white
    values, ground = colour.mean(-1), np.median(rim(colour), 0)
    if np.ptp(colour, axis=-1).max() > 5 * _NEAR:
        if mapped := _unmapped(colour):
            notes.append(f"the kernel was read through the colour map {mapped[0]}")
            return mapped[1]
        if np.ptp(ground) > 5 * _NEAR:
            raise Refusal("is drawn in a colour map that is not known here: give it in grey, or as an array")
    is_paper = values >= values.max() - _NEAR
    if ground.min() < 0.8 or rim(is_paper).mean() < 0.9 or is_paper.all():
        return values
    drawn = ~is_paper[scipy.ndimage.find_objects((~is_paper).astype(np.uint8))[0]]
    ink = ground.mean() - values
    if min(drawn.shape) > 8 and _is_panel(ink > 0.4 * ink.max()):
        raise Refusal(_MARGINS)
    notes.append("the kernel was read as dark on white")
    return ink.clip(0)


def _is_panel(dark: np.ndarray) -> bool:
    """Whether the largest dark shape is a rectangle with something drawn inside it."""
    labels, _ = scipy.ndimage.label(dark)
    largest = np.bincount(labels[dark]).argmax()
    shape = labels[scipy.ndimage.find_objects(labels)[largest - 1]] == largest
    return bool(
        min(shape.shape) > 8 and scipy.ndimage.binary_fill_holes(shape).mean() > 0.9 and not shape.all()
    )


def _without_enlargement(colour: np.ndarray, notes: list[str]) -> np.ndarray:
    """One pixel of each block, if the picture consists of equal blocks in more than a few shades."""
    changes = [np.flatnonzero(np.diff(colour, axis=axis).any((1 - axis, 2))) + 1 for axis in (0, 1)]
    factor = int(np.gcd.reduce([*changes[0], *changes[1], *colour.shape[:2]]))
    if factor < _MIN_ENLARGEMENT or min(map(len, changes)) < 4:
        return colour
    notes.append(f"the kernel's picture was taken as enlarged {factor} times")
    return colour[::factor, ::factor]


def _unmapped(colour: np.ndarray) -> tuple[str, np.ndarray] | None:
    """The name of the map that holds every colour, and each pixel's place on it."""
    from matplotlib import colormaps

    used, where = np.unique(colour.reshape(-1, 3), axis=0, return_inverse=True)
    tables = {name: colormaps[name](np.arange(256))[:, :3] for name in _COLOUR_MAPS}
    fits = {name: scipy.spatial.KDTree(table).query(used) for name, table in tables.items()}
    name = min(fits, key=lambda name: fits[name][0].mean())
    distances, places = fits[name]
    if distances.max() > _NEAR:
        return None
    values = places[where].reshape(colour.shape[:2]).astype(np.float64)
    ground = np.median(rim(values))
    if ground > (values.min() + values.max()) / 2:
        return f"{name}, reversed", (ground - values).clip(0)
    return name, (values - ground).clip(0)
