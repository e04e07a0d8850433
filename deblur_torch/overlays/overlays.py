"""Taking a photo out from under its overlays, and putting the result back."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ..blur import Blur
from ..ops.borders import Canvas
from ..ops.filters import box_mean, dilate
from ..ops.fourier import gradient_power, power, spatial_shape, transfer_function
from ..solvers.margins import margin_correction
from .frames import Box, photo_box
from .interlacing import is_interlaced
from .lettering import lettering

_FILL_WEIGHT = 0.02  # on gradients, in the model that predicts the hidden pixels
_FILL_ITERATIONS = 40


@dataclass(frozen=True)
class Overlays:
    """The `box` that holds the photos of a batch, and within it a mask (B, 1, h, w) of their `letters`.

    `interlaced` lists the photos that are two video fields.
    """

    whole: Tensor
    box: Box
    letters: Tensor | None = None
    interlaced: tuple[int, ...] = ()

    @classmethod
    def none(cls, images: Tensor) -> "Overlays":
        return cls(images, (0, images.shape[-2], 0, images.shape[-1]))

    @classmethod
    def find(cls, images: Tensor) -> "Overlays":
        """A frame counts only if all the images share it."""
        values = images.detach()
        boxes = set(map(photo_box, values))
        box = boxes.pop() if len(boxes) == 1 else cls.none(images).box
        inner = cls(values, box).inner
        interlaced = tuple(index for index, image in enumerate(inner) if is_interlaced(image))
        masks = [lettering(image) for image in inner]
        if all(mask is None for mask in masks):
            return cls(images, box, None, interlaced)
        blank = torch.zeros_like(inner[0, 0])
        letters = torch.stack([blank if mask is None else torch.from_numpy(mask).to(blank) for mask in masks])
        return cls(images, box, letters[:, None], interlaced)

    @property
    def inner(self) -> Tensor:
        top, bottom, left, right = self.box
        return self.whole[..., top:bottom, left:right]

    @property
    def notes(self) -> list[str]:
        height, width = spatial_shape(self.inner)
        notes = {
            f"the frame around a {width}×{height} photo is left as it is": self.inner.shape
            != self.whole.shape,
            "a caption or stamp is left as it is": self.letters is not None,
        }
        return [note for note, applies in notes.items() if applies]

    def within(self, region: Sequence[int]) -> list[int]:
        """(x, y, width, height) in the whole image, as the part of it that lies in the photo."""
        (top, bottom, left, right), (x, y, width, height) = self.box, region
        if x + width > self.whole.shape[-1] or y + height > self.whole.shape[-2]:
            return list(region)  # for the method to refuse
        width, height = min(x + width, right) - max(x, left), min(y + height, bottom) - max(y, top)
        if min(width, height) < 1:
            raise ValueError(f"region={list(region)} lies in the frame around the photo")
        return [max(0, x - left), max(0, y - top), width, height]

    def photo(self) -> Tensor:
        """With the letters filled in smoothly from their surroundings."""
        photo = self.inner.contiguous()
        if self.letters is None:
            return photo
        known = 1 - dilate(self.letters, 1)
        sums = torch.cat([photo * known, known], 1)
        total = 1e-12 * sums.mean((2, 3), keepdim=True)
        for radius in (1, 2, 5, 12, 30):  # the nearest pixels that are known count most
            sums = box_mean(sums, radius)
            total = total + sums / radius**4
        return torch.lerp(photo, total[:, :-1] / total[:, -1:], 1 - known)

    def completed(self, photo: Tensor, blur: Blur) -> Tensor:
        """`photo` with what the `blur` predicts under the letters, so that the fill does not ring."""
        if self.letters is None:
            return photo
        canvas = Canvas.around(photo, blur.taps)
        regulariser = _FILL_WEIGHT * gradient_power(canvas.shape, photo)
        left_over = regulariser / (power(transfer_function(blur.kernel[:, None], canvas.shape)) + regulariser)
        padded = canvas.wrap(photo)
        correction = margin_correction(
            padded, canvas.embed(dilate(self.letters, 1)), left_over, _FILL_ITERATIONS
        )
        return photo + canvas.crop(correction)

    def put_back(self, result: Tensor) -> Tensor:
        if self.letters is not None:
            result = torch.where(self.letters > 0, self.inner, result)
        if result.shape == self.whole.shape:
            return result
        (top, bottom, left, right), whole = self.box, self.whole.clone()
        whole[..., top:bottom, left:right] = result
        return whole
