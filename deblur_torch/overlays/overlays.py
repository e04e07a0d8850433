"""Taking a photo out from under all that is unknown or was added to it, and putting the result back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import torch
from torch import Tensor

from ..ops.filling import filled
from ..ops.filters import dilate
from ..ops.fourier import spatial_shape
from .field_stop import field_stop
from .frames import Box, photo_box
from .interlacing import is_interlaced
from .lettering import lettering
from .screens import find_screen
from .wedges import wedges

_MARKS = {
    "a caption or stamp is left as it is": lettering,
    "the flat corners are left as they are": wedges,
    "the black around the field of view is left as it is": field_stop,
}
_SCREEN = "a fine pattern over the whole photo, such as a print's screen, is removed with the blur"
_MOSAIC = "the photo is a colour mosaic, whose colours are left as they are: demosaic it to sharpen them too"


@dataclass(frozen=True)
class Overlays:
    """The `box` that holds the photos of a batch, and within it a mask (B, 1, h, w) of the `hidden` pixels.

    Those are the `marks` that were found, and the pixels that were known to be missing.
    """

    whole: Tensor
    box: Box
    hidden: Tensor | None = None
    marks: Tensor | None = None
    found: tuple[str, ...] = ()  # a note for each kind of mark
    interlaced: tuple[int, ...] = ()  # the photos that are two video fields
    screens: Tensor | None = None  # (B, C, h, w): the periodic patterns that lie over the photos
    mosaics: tuple[int, ...] = ()  # the photos whose pattern holds their colours

    @classmethod
    def none(cls, images: Tensor, known: Tensor | None = None) -> "Overlays":
        return cls(images, (0, images.shape[-2], 0, images.shape[-1]), None if known is None else 1 - known)

    @classmethod
    def find(cls, images: Tensor, known: Tensor | None = None, kernel: Tensor | None = None) -> "Overlays":
        """`known` (B, 1, H, W) is 0 where `images` hold a fill, and `kernel` is their exact blur, if known.

        A frame counts only if all the images share it.
        """
        values = images.detach()
        boxes = set(map(photo_box, values))
        top, bottom, left, right = box = boxes.pop() if len(boxes) == 1 else cls.none(images).box
        inner = values[..., top:bottom, left:right]
        interlaced = tuple(index for index, image in enumerate(inner) if is_interlaced(image))
        found = {note: _stacked(map(find, inner), inner[:, :1]) for note, find in _MARKS.items()}
        masks = [mask for mask in found.values() if mask is not None]
        marks = reduce(torch.maximum, masks) if masks else None
        masks += [] if known is None else [1 - known[..., top:bottom, left:right]]
        hidden = reduce(torch.maximum, masks) if masks else None
        notes = [note for note, mask in found.items() if mask is not None]
        screens = [find_screen(image, kernel) for image in inner]
        notes += dict.fromkeys(_MOSAIC if screen.is_mosaic else _SCREEN for screen in screens if screen)
        patterns = _stacked((screen.pattern if screen else None for screen in screens), inner)
        mosaics = tuple(index for index, screen in enumerate(screens) if screen and screen.is_mosaic)
        return cls(images, box, hidden, marks, tuple(notes), interlaced, patterns, mosaics)

    @cached_property
    def known(self) -> Tensor | None:
        """(B, 1, h, w): 1 on the pixels of `photo` that the camera took; None if that is all of them."""
        if self.hidden is None:
            return None
        # A mark's soft edge reaches a pixel further than it can be seen.
        return 1 - (self.hidden if self.marks is None else self.hidden.maximum(dilate(self.marks, 1)))

    @property
    def inner(self) -> Tensor:
        top, bottom, left, right = self.box
        return self.whole[..., top:bottom, left:right]

    @property
    def notes(self) -> list[str]:
        height, width = spatial_shape(self.inner)
        frame = [f"the frame around a {width}×{height} photo is left as it is"]
        return [*frame * (self.inner.shape != self.whole.shape), *self.found]

    def within(self, region: Sequence[int]) -> list[int]:
        """(x, y, width, height) in the whole image, as the part of it that lies in the photo."""
        (top, bottom, left, right), (x, y, width, height) = self.box, region
        width, height = min(x + width, right) - max(x, left), min(y + height, bottom) - max(y, top)
        if min(width, height) < 1:
            raise ValueError(f"region={list(region)} lies in the frame around the photo")
        return [max(0, x - left), max(0, y - top), width, height]

    @cached_property
    def photo(self) -> Tensor:
        """Without the screens, and with the marks filled in smoothly from their surroundings."""
        photo = self.inner.contiguous() if self.screens is None else self.inner - self.screens
        return photo if self.marks is None or self.known is None else filled(photo, self.known)

    def put_back(self, result: Tensor) -> Tensor:
        if self.screens is not None:  # pixels that were not restored keep their pattern
            keeps = (result == self.photo).all(1, keepdim=True)
            keeps[list(self.mosaics)] = True
            result = torch.where(keeps, self.inner + (result - self.photo), result)
        if self.hidden is not None:
            result = torch.where(self.hidden > 0, self.inner, result)
        if result.shape == self.whole.shape:
            return result
        (top, bottom, left, right), whole = self.box, self.whole.clone()
        whole[..., top:bottom, left:right] = result
        return whole


def _stacked(parts: Iterable[Tensor | np.ndarray | None], like: Tensor) -> Tensor | None:
    """One part for each image, with zeros where it has none. None if no image has one."""
    found = {index: part for index, part in enumerate(parts) if part is not None}
    if not found:
        return None
    batch = torch.zeros_like(like)
    for index, part in found.items():
        batch[index] = torch.as_tensor(part).to(like)
    return batch
