"""An image's samples as its file stores them, and its metadata."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from .exif import parse_exif


class Block(NamedTuple):
    """Metadata that only its own format can hold, such as a PNG chunk. `text` is what a caption says."""

    name: str
    content: Any
    text: str = ""


@dataclass
class Raster:
    """`colour` is (H, W, 1 or 3) and `alpha` (H, W), upright and of the file's own type.

    A file of several planes has them all in `stack`, (frames, channels, H, W, 1 or 3); `colour` is the first.
    """

    colour: np.ndarray
    format: str
    alpha: np.ndarray | None = None
    stack: np.ndarray | None = None
    profile: bytes | None = None
    cicp: tuple[int, int] | None = None  # primaries and transfer curve by ITU-T H.273, unless they are sRGB's
    exif_block: bytes = b""
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    blocks: list[Block] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)  # for this format's writer
    source: bytes | None = None  # the file, if it is lossy or the writer needs it
    is_unchanged: bool = False  # whether this is a result with the samples of its `source`
    notes: list[str] = field(default_factory=list)  # for the user

    @property
    def exif(self) -> Image.Exif:
        return parse_exif(self.exif_block)

    @classmethod
    def split(cls, samples: np.ndarray, format: str, **details: Any) -> "Raster":
        """From (H, W) or (H, W, C) samples, whose second or fourth channel is alpha."""
        samples = np.atleast_3d(samples.astype(samples.dtype.newbyteorder("="), copy=False))
        if samples.shape[-1] in (2, 4):
            return cls(samples[..., :-1], format, samples[..., -1], **details)
        return cls(samples, format, **details)

    @classmethod
    def of_planes(cls, planes: np.ndarray, channels: int, format: str, **details: Any) -> "Raster":
        """From (N, H, W, 1 or 3), in which each frame's `channels` follow each other."""
        planes = planes.astype(planes.dtype.newbyteorder("="), copy=False)
        stack = planes.reshape(-1, channels, *planes.shape[1:]) if len(planes) > 1 else None
        return cls(planes[0], format, stack=stack, **details)

    def planes(self) -> np.ndarray:
        """(N, H, W, 1 or 3)."""
        return self.colour[None] if self.stack is None else self.stack.reshape(-1, *self.colour.shape)

    def joined(self) -> np.ndarray:
        """Contiguous samples with alpha last, and (H, W) for plain grey."""
        samples = self.colour if self.alpha is None else np.dstack([self.colour, self.alpha])
        return np.ascontiguousarray(samples[..., 0] if samples.shape[-1] == 1 else samples)
