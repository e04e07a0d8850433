"""Data sets with no true kernel: folders of pictures, and Köhler's."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from torch import Tensor

from ..config.checks import require_count
from .cases import Case, Sample, read_pixels
from .pairing import (
    SHARP_FOLDERS,
    FilePair,
    NamedFiles,
    pair_by_folder,
    pair_by_name,
    pair_cases,
    pictures_at,
)
from .public_sets import Download, read_matlab

_KOHLER = (
    "Blurry1_1.png and so on, with GroundTruth1_1.mat (or the frames GroundTruth1_1_1.png, …)",
    "https://webdav.tuebingen.mpg.de/pixel/benchmark4camerashake/",
)


def folder_cases(blurred: str | None, sharp: str | None, border: int | None) -> list[Case]:
    """Blurred images, each with its sharp namesake if there is one.

    Parameters
    ----------
    blurred, sharp : str or None
        A folder or a pattern each.
    border : int or None
        The margin that is left out of scoring, in pixels. None is a twentieth of the shorter side.
    """
    if border is not None:
        require_count(0, border=border)
    if blurred is None:
        raise ValueError("dataset=folders needs dataset.blurred, a folder of blurred images")
    inputs, source = _images_in("blurred", str(blurred)), Path(str(blurred))
    # A tree such as GoPro's holds both sides, in blur/ and sharp/ for each scene.
    is_tree = source.is_dir() and inputs[0][1].parent != source
    pairs = []
    if is_tree and (sharp is None or Path(str(sharp)).resolve() == source.resolve()):
        files = [file for _, file in inputs]
        if any(file.parent.name.lower() in SHARP_FOLDERS for file in files):
            pairs = pair_by_folder(files, source)
    if not pairs and sharp is None:
        pairs = [FilePair(name, file, None) for name, file in inputs]
    elif not pairs:
        pairs = pair_by_name(inputs, NamedFiles(_images_in("sharp", str(sharp))), sharp)
    return pair_cases(pairs, "plain", border)


def _images_in(key: str, place: str) -> list[tuple[str, Path]]:
    if not (images := pictures_at(place)):
        cause = "holds no images" if Path(place).is_dir() else "is not a folder, and matches no images"
        raise FileNotFoundError(f"dataset.{key}={place} {cause}")
    return images


def kohler_cases(path: str | None, border: int) -> list[Case]:
    """Köhler et al.'s recorded camera shake, with the sharp frames along each path.

    Parameters
    ----------
    path : str or None
        The unpacked download, or a part of it.
    border : int
        The margin that ``task.scoring=plain`` leaves out, in pixels. Köhler's protocol has none.
    """
    download = Download("kohler", path, *_KOHLER)
    cases = []
    for file, match in download.all(r"Blurry(\d+_\d+)\.(?:png|jpg)"):
        stack, single = rf"GroundTruth{match[1]}\.mat", rf"GroundTruth{match[1]}_\d+\.(?:png|jpg)"
        first = download.first(f"the ground truth of {file.name}", stack, single)
        frames = [first] if re.fullmatch(stack, first.name) else [frame for frame, _ in download.all(single)]
        load, files = partial(_read_kohler, file, tuple(map(str, frames))), (file, first)
        cases.append(Case(file.stem, load, None, border, has_kernel=False, files=files, scoring="kohler"))
    return cases


def _read_kohler(blurred: Path, frames: tuple[str, ...]) -> Sample:
    if (first := next(read_frames(frames), None)) is None:
        raise ValueError(f"every sharp frame of {blurred.name} is black")
    return Sample(read_pixels(blurred), first, None, frames=frames)


def read_frames(files: tuple[str, ...]) -> Iterator[Tensor]:
    """One by one, from pictures or from MATLAB files whose `GroundTruth` is (H, W, 3, frames) in 8 bits.

    A black frame is a missing one, as the 30th of Blurry1_3 is, and is left out.
    """
    for file in map(Path, files):
        frames: Iterable[Tensor]
        if file.suffix == ".mat":
            (stack,) = read_matlab(file, {"GroundTruth": 4}, "Köhler's array GroundTruth")
            frames = (frame.contiguous() / 255 for frame in stack.permute(3, 2, 0, 1))
        else:
            frames = [read_pixels(file)]
        yield from (frame for frame in frames if frame.max() > 0)
