"""The sharp photos that a model is fitted on."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from torch import Tensor

from ..io.decoders import check_header
from ..io.folders import within_limit
from ..io.images import read_image
from ..io.limits import MAX_MEGAPIXELS
from ..io.outputs import list_photos
from ..ops.resampling import resize, scaled_shape
from .splits import read_usable

SHORTEST_SIDE = 32
_LONGEST_SIDE = 1536  # a camera's full size is soft at the level of pixels, and would fill the memory
_SHARP = re.compile(r"([a-z]+_)?(sharp|gt|ground_?truth|target|hq)(_[a-z]+)?", re.IGNORECASE)
_BLURRED = re.compile(r"([a-z]+_)?(blur(red|ry)?|input|source|lq)(_[a-z]+)?", re.IGNORECASE)


def read_folder(
    folder: Path, on_skip: Callable[[str], None], max_gigabytes: float = math.inf, skipped: Sequence[str] = ()
) -> tuple[dict[Path, Tensor], list[str]]:
    """The photos in `folder` and its subfolders in 8 bits, and the names of those that cannot be read.

    `on_skip` is told why one is left out. The limits are checked from the headers, before any is decoded.
    """
    files = _sharp_files(folder, on_skip)
    total = 0
    for file in files:
        total += 3 * min(_checked_pixels(file), _LONGEST_SIDE**2)
        if total > max_gigabytes * 1e9:
            raise ValueError(
                f"the photos in {folder} may take more than the limit of {max_gigabytes:g} GB of memory:"
                " give a part of them, or raise task.max_gigabytes"
            )
    photos, reasons = read_usable(
        {file.relative_to(folder).as_posix(): file for file in files}, _read, skipped
    )
    for reason in reasons.values():
        on_skip(reason)
    if not photos:
        raise ValueError(f"{folder} holds no photo to train on")
    return {folder / name: photo for name, photo in photos.items()}, list(reasons)


def _checked_pixels(file: Path) -> int:
    """Raises for a picture above the limit. A damaged one counts as 0, and reading it will name the fault."""
    pixels = 0
    with suppress(ValueError, OSError):
        pixels = check_header(file, math.inf)
    return check_header(file) if pixels > MAX_MEGAPIXELS * 1e6 else pixels


def _sharp_files(folder: Path, on_skip: Callable[[str], None]) -> list[Path]:
    """Without the blurred half of a data set of pairs, which is known by the sharp folder beside it."""
    if _BLURRED.fullmatch((given := folder.resolve()).name):
        for sibling in filter(_is_sharp, given.parent.iterdir()):
            raise ValueError(f"{folder} holds blurred frames, and input= takes sharp photos: give {sibling}")
    folders = sorted(path for path in within_limit(folder.rglob("*"), folder) if path.is_dir())
    files = {part: list_photos(part) for part in [folder, *folders]}
    sharp: dict[Path, set[str]] = {}  # the names in each folder's sharp subfolders
    for part in filter(_is_sharp, folders):
        sharp.setdefault(part.parent, set()).update(file.name for file in files[part])
    beneath: dict[Path, list[Path]] = {}  # the photos under each of their siblings
    for part in folders:
        for sibling in (part, *part.parents):
            if sibling.parent in sharp and not _is_sharp(sibling):
                beneath.setdefault(sibling, []).extend(files[part])
    blurred = {
        file
        for sibling, inside in beneath.items()
        if _BLURRED.fullmatch(sibling.name) or all(file.name in sharp[sibling.parent] for file in inside)
        for file in inside
    }
    if blurred:
        on_skip(
            f"{len(blurred)} blurred frames, such as {min(blurred)}, which lie beside their sharp ones."
            " dataset= trains on the pairs"
        )
    return [file for part in files.values() for file in part if file not in blurred]


def _is_sharp(folder: Path) -> bool:
    return _SHARP.fullmatch(folder.name) is not None and folder.is_dir()


def _read(file: Path) -> Tensor:
    pixels = read_image(file).pixels
    shape = pixels.shape[1], pixels.shape[2]
    if min(shape) < SHORTEST_SIDE or len(pixels) not in (1, 3):
        raise ValueError(f"{file} is not a grey or RGB photo of at least {SHORTEST_SIDE} px a side")
    pixels = resize(pixels[None], scaled_shape(shape, min(1.0, _LONGEST_SIDE / max(shape))))[0]
    return (255 * pixels.clamp(0, 1)).round().byte()
