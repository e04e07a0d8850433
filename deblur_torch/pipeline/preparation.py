"""From a user's array to the pixels that methods and solvers work on, and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from ..arrays import Array, Picture, as_mask
from ..blur import Blur
from ..config.checks import require_region
from ..ops.colour import linear_to_srgb, srgb_to_linear
from ..overlays import Overlays

Mask = Array | Sequence[int]
"""A map (H, W), or a box (x, y, width, height)."""


@dataclass(frozen=True)
class Prepared:
    """A photo without its frame, with all that is unknown filled in, and if `linear` in linear light."""

    picture: Picture
    added: Overlays
    linear: bool
    inspects: bool  # whether values may be read on the host, which a training loop should not wait for

    @classmethod
    def of(
        cls, image: Array, known: Array | None, overlays: bool, linear: bool, *others: object
    ) -> "Prepared":
        """`others` are the further inputs that may want a gradient."""
        picture = Picture.of(image, known=known)
        inspects = not (torch.is_grad_enabled() and _wants_gradient(image, *others))
        find = Overlays.find if overlays and inspects else Overlays.none
        return cls(picture, find(picture.pixels, picture.known), linear, inspects)

    @cached_property
    def photo(self) -> Tensor:
        """(B, C, H, W), in the input's encoding."""
        return self.added.photo()

    @cached_property
    def pixels(self) -> Tensor:
        return self.as_light(self.photo)

    def as_light(self, pixels: Tensor) -> Tensor:
        return srgb_to_linear(pixels) if self.linear else pixels

    def as_encoded(self, pixels: Tensor) -> Tensor:
        return linear_to_srgb(pixels) if self.linear else pixels

    def subject(self, mask: Mask) -> Tensor:
        """(B, 1, H, W) over `photo`, from a mask over the whole image."""
        whole = self.picture.pixels
        if isinstance(mask, Array):
            subject = as_mask(mask, whole, "mask")
        else:
            require_region(mask)
            (left, top, width, height), (rows, columns) = mask, whole.shape[-2:]
            if left + width > columns or top + height > rows:
                raise ValueError(
                    f"[x,y,width,height] = {list(mask)} reaches outside the {columns}×{rows} image"
                )
            subject = torch.zeros_like(whole[:, :1])
            subject[..., top : top + height, left : left + width] = 1
        top, bottom, left, right = self.added.box
        subject = subject[..., top:bottom, left:right]
        if not (subject.amax((1, 2, 3)) >= 0.5).all():
            raise ValueError("the mask marks no part of the photo: it must be white on the subject")
        return subject

    def finished(self, restored: Tensor) -> Any:
        """A picture like `photo`, with what was taken off put back, in the form that the input came in."""
        return self.picture.like_input(self.added.put_back(restored))


def _wants_gradient(*values: object) -> bool:
    parts = (
        part for value in values for part in (vars(value).values() if isinstance(value, Blur) else [value])
    )
    return any(getattr(part, "requires_grad", False) for part in parts)
