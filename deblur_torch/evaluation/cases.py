"""What every data set is made of."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from torch import Tensor

from ..io.images import Photo, read_image
from .fingerprints import fingerprint

_MAX_STEM_BYTES = 250  # file systems take 255, and the longest suffix is .json


@dataclass(frozen=True)
class Sample:
    """Images are (C, H, W), and blurred = sharp convolved with `kernel`, if the blur is known."""

    blurred: Tensor
    sharp: Tensor | None
    kernel: Tensor | None
    reference: Tensor | None = None
    frames: tuple[str, ...] = ()  # files of sharp frames along the camera's path, of which `sharp` is one
    source: Photo | None = None  # the file whose black and white the case's other pictures share

    @property
    def true_image(self) -> Tensor:
        if self.sharp is None:
            raise ValueError("this needs a sharp picture for each case, and a case has none")
        return self.sharp

    @property
    def true_kernel(self) -> Tensor:
        if self.kernel is None:
            raise ValueError("this needs a true kernel for each case, and a case has none")
        return self.kernel


@dataclass(frozen=True)
class Case:
    """`load` is called late, so that a broken file fails its own case alone.

    `kernel_size` is the size to ask a method for, and `border` the margin left out of scoring.
    `files` are those that `load` reads: no output replaces them, and their headers bound the read-ahead.
    `scoring` names the published protocol that the case's picture is scored by.
    """

    name: str
    load: Callable[[], Sample]
    kernel_size: int | str | None
    border: int | None
    has_kernel: bool = True
    files: tuple[Path, ...] = ()
    has_sharp: bool = True
    scoring: str = "plain"


def file_stem(name: str) -> str:
    """A name as one file's name. Separators and control characters become %XX, and a long one is cut."""
    stem = re.sub(r"[/\\\x00-\x1f]", lambda found: f"%{ord(found[0]):02X}", name)
    if len(encoded := stem.encode(errors="replace")) <= _MAX_STEM_BYTES:
        return stem
    return f"{encoded[: _MAX_STEM_BYTES // 2].decode(errors='ignore')}~{fingerprint(name)}"


def read_pixels(path: Path, like: Photo | None = None) -> Tensor:
    return read_image(path, like=like).pixels


def read_sample(
    blurred: Path, sharp: Path | None, kernel: Tensor | None = None, reference: Path | None = None
) -> Sample:
    """The pictures of a case get one black and white, the sharp one's, so that they can be compared."""
    source = read_image(sharp or blurred)
    guide = None if reference is None else read_pixels(reference, source)
    if sharp is None:
        return Sample(source.pixels, None, kernel, guide, source=source)
    return Sample(read_pixels(blurred, source), source.pixels, kernel, guide, source=source)
