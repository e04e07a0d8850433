"""Taking a photo out from under all that is unknown or was added to it, and putting the result back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from ..ops.filling import filled
from ..ops.filters import dilate
from ..ops.fourier import spatial_shape
from .frames import Box, photo_box
from .interlacing import is_interlaced
from .lettering import lettering
from .wedges import wedges

_MARKS = {"a caption or stamp is left as it is": lettering, "the flat corners are left as they are": wedges}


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

    @classmethod
    def none(cls, images: Tensor, known: Tensor | None = None) -> "Overlays":
        return cls(images, (0, images.shape[-2], 0, images.shape[-1]), None if known is None else 1 - known)

    @classmethod
    def find(cls, images: Tensor, known: Tensor | None = None) -> "Overlays":
        """`known` (B, 1, H, W) is 0 where `images` hold a fill. A frame counts only if all share it."""
        values = images.detach()
        boxes = set(map(photo_box, values))
        top, bottom, left, right = box = boxes.pop() if len(boxes) == 1 else cls.none(images).box
        inner = values[..., top:bottom, left:right]
        interlaced = tuple(index for index, image in enumerate(inner) if is_interlaced(image))
        masks = {note: list(map(find, inner)) for note, find in _MARKS.items()}
        notes = [note for note in masks if any(mask is not None for mask in masks[note])]
        missing = None if known is None else 1 - known[..., top:bottom, left:right]
        if not notes:
            return cls(images, box, missing, interlaced=interlaced)
        marks = torch.zeros_like(inner[:, :1])
        for note in notes:
            for mark, mask in zip(marks, masks[note], strict=True):
                if mask is not None:
                    mark.masked_fill_(torch.from_numpy(mask).to(mark.device), 1)
        return cls(
            images, box, marks if missing is None else marks.maximum(missing), marks, tuple(notes), interlaced
        )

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

    def photo(self) -> Tensor:
        """With the marks filled in smoothly from their surroundings."""
        photo = self.inner.contiguous()
        return photo if self.marks is None or self.known is None else filled(photo, self.known)

    def put_back(self, result: Tensor) -> Tensor:
        if self.hidden is not None:
            result = torch.where(self.hidden > 0, self.inner, result)
        if result.shape == self.whole.shape:
            return result
        (top, bottom, left, right), whole = self.box, self.whole.clone()
        whole[..., top:bottom, left:right] = result
        return whole
