"""Data sets that have a sharp picture for each case, and no true kernel."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

from ..interruptions import as_damage
from ..io.outputs import list_photos
from ..settings import require_count
from .cases import Case, Sample, check_names, read_pixels
from .public_sets import Download

_KOHLER = (
    "Blurry1_1.png and so on, with GroundTruth1_1.mat (or the frames GroundTruth1_1_1.png, …)",
    "https://webdav.tuebingen.mpg.de/pixel/benchmark4camerashake/",
)


def folder_cases(blurred: str | None, sharp: str | None, border: int | None) -> list[Case]:
    """Each image in the folder `blurred`, with the one of the same stem in `sharp`."""
    if border is not None:
        require_count(0, border=border)
    inputs, truths = _images_in("blurred", blurred), {file.stem: file for file in _images_in("sharp", sharp)}
    if alone := [file for file in inputs if file.stem not in truths]:
        raise FileNotFoundError(f"{sharp} holds no image named {alone[0].stem}, to go with {alone[0]}")

    def load(file: Path) -> Sample:
        return Sample(read_pixels(file), read_pixels(truths[file.stem]), None)

    cases = [
        Case(file.stem, partial(load, file), None, border, has_kernel=False, files=(file, truths[file.stem]))
        for file in inputs
    ]
    return check_names(cases, Path(str(blurred)))


def _images_in(key: str, folder: str | None) -> list[Path]:
    if folder is None:
        raise ValueError(f"dataset=folders needs dataset.{key}, a folder of {key} images")
    if not Path(folder).is_dir():
        raise FileNotFoundError(f"dataset.{key}={folder} is not a folder")
    if not (images := list_photos(Path(folder))):
        raise FileNotFoundError(f"dataset.{key}={folder} holds no images")
    return images


def kohler_cases(path: str | None, border: int) -> list[Case]:
    download = Download("kohler", path, *_KOHLER)
    cases = []
    for file, match in download.all(r"Blurry(\d+_\d+)\.(?:png|jpg)"):
        stack, single = rf"GroundTruth{match[1]}\.mat", rf"GroundTruth{match[1]}_\d+\.(?:png|jpg)"
        first = download.first(f"the ground truth of {file.name}", stack, single)
        frames = [first] if re.fullmatch(stack, first.name) else [own for own, _ in download.all(single)]
        load = partial(_read_kohler, file, tuple(map(str, frames)))
        cases.append(Case(file.stem, load, None, border, has_kernel=False, files=(file, first)))
    return check_names(cases, download.folder)


def _read_kohler(blurred: Path, frames: tuple[str, ...]) -> Sample:
    return Sample(read_pixels(blurred), next(read_frames(frames)), None, frames=frames)


def read_frames(files: tuple[str, ...]) -> Iterator[Tensor]:
    """One by one, from pictures or from MATLAB files whose `GroundTruth` is (H, W, 3, frames) in 8 bits."""
    from scipy.io import loadmat

    for file in map(Path, files):
        if file.suffix != ".mat":
            yield read_pixels(file)
            continue
        with as_damage(f"{file} is not a MATLAB file with Köhler's array GroundTruth"):
            stack = torch.from_numpy(loadmat(file)["GroundTruth"]).permute(3, 2, 0, 1)
        yield from (frame / 255 for frame in stack)
