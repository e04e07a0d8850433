"""The photos of a run as tensors, with all that the user said about them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral

import torch
from torch import Tensor, nn

from ..config.checks import require_above, require_region
from ..ops.colour import linear_to_srgb, srgb_to_linear
from ..overlays import Overlays


@dataclass(frozen=True)
class Inputs:
    """`region` and `mask` refer to the whole image, borders included.

    Attributes
    ----------
    overlays : Overlays
        The images, and the borders, captions and missing pixels that are left out of the work.
    linear : bool
        Whether the work is done in linear light.
    reference : Tensor or None
        A sharp photo (B, C', H', W').
    region, mask : (x, y, width, height) and Tensor (B, 1, H, W), or None
        The part that has the blur; or a moving subject, which may be given as a box too.
    focal_length : float or None
        In mm, as on 35 mm film.
    blur_fit, blur_choice : Module or None
        The first runs after the method. The second holds the models that it may try under ``blur=auto``.
    scale : int or "auto"
        How many times smaller the copy is to be on which the work is done.
    reduction : int
        How many times smaller this copy is than the user's photo, to which `kernel_size` and `noise` refer.
    window : (x, y, width, height) or None
        Where the blur of the `region` is estimated, if not in all of it.
    """

    overlays: Overlays
    linear: bool = False
    reference: Tensor | None = None
    region: Sequence[int] | None = None
    mask: Tensor | Sequence[int] | None = None
    focal_length: float | None = None
    blur_fit: nn.Module | None = None
    blur_choice: nn.Module | None = None
    scale: int | str = "auto"
    reduction: int = 1
    window: Sequence[int] | None = None

    def __post_init__(self) -> None:
        if self.mask is not None and self.region is not None:
            raise ValueError("mask= and region= both say where the blur is: give one of them")
        if self.focal_length is not None:
            require_above(0, focal_length=self.focal_length)
        rows, columns = self.overlays.whole.shape[-2:]
        is_whole = isinstance(self.scale, Integral) and not isinstance(self.scale, bool)
        if self.scale != "auto" and not (is_whole and 1 <= int(self.scale) <= min(rows, columns)):
            raise ValueError(f"scale must be auto, or a whole number such as 1, 2 or 4; got {self.scale!r}")
        for key, box in ("region", self.region), ("mask", self.mask):
            if box is None or isinstance(box, Tensor):
                continue
            require_region(box)
            if box[0] + box[2] > columns or box[1] + box[3] > rows:
                raise ValueError(
                    f"{key}=[{','.join(map(str, box))}] reaches outside the {columns}×{rows} image:"
                    " it is [x,y,width,height]"
                )

    @property
    def is_marked(self) -> bool:
        return self.region is not None or self.mask is not None

    @property
    def photo(self) -> Tensor:
        """(B, C, H, W) in the input's encoding, without borders, and with unknown pixels filled in."""
        return self.overlays.photo

    @cached_property
    def pixels(self) -> Tensor:
        """`photo` as methods and solvers get it."""
        return self.decoded(self.photo)

    @cached_property
    def subject(self) -> Tensor | None:
        """(B, 1, H, W): the mask, over `photo`."""
        return None if self.mask is None else self.as_map(self.mask)

    def split(self) -> list["Inputs"]:
        """One `Inputs` for each image, with the borders cut off."""

        def row(values: Tensor | None, index: int) -> Tensor | None:
            return values if values is None or len(values) == 1 else values[index, None]

        return [
            replace(
                self,
                overlays=Overlays.none(photo, row(self.overlays.known, index)),
                reference=row(self.reference, index),
                region=None if self.region is None else self.overlays.within(self.region),
                mask=row(self.subject, index),
            )
            for index, photo in enumerate(self.photo.split(1))
        ]

    def decoded(self, pixels: Tensor) -> Tensor:
        return srgb_to_linear(pixels) if self.linear else pixels

    def encoded(self, pixels: Tensor) -> Tensor:
        return linear_to_srgb(pixels) if self.linear else pixels

    def as_map(self, part: Tensor | Sequence[int]) -> Tensor:
        """(B, 1, H, W) over `photo`, from a mask or a box over the whole image."""
        if not isinstance(part, Tensor):
            (left, top, width, height), part = part, torch.zeros_like(self.overlays.whole[:, :1])
            part[..., top : top + height, left : left + width] = 1
        top, bottom, left, right = self.overlays.box
        part = part[..., top:bottom, left:right]
        if not (part.amax((1, 2, 3)) >= 0.5).all():
            raise ValueError("the mask marks no part of the photo: it must be white on the subject")
        return part
