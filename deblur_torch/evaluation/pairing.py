"""Match blurred pictures with sharp ones by their paths, as the field's data sets name them."""

import glob
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import torch

from ..io.folders import within_limit
from ..io.images import read_image
from ..io.levels import nominal_levels, to_unit
from ..io.outputs import is_photo, list_photos
from .cases import Case, Sample, read_sample

BLURRED_FOLDERS = ("blur", "blurred", "blurry", "input")
SHARP_FOLDERS = ("sharp", "gt", "target")

_ROLE_FOLDERS = {*BLURRED_FOLDERS, *SHARP_FOLDERS, "blur_gamma"}
_ROLE_WORDS = {*_ROLE_FOLDERS, "deblurred"}


class FilePair(NamedTuple):
    name: str
    blurred: Path
    sharp: Path | None


def case_name(file: Path, root: Path) -> str:
    """GOPR0384_11_00/blur/000001.png below `root` is GOPR0384_11_00_000001."""
    folders = [part for part in file.relative_to(root).parent.parts if part.lower() not in _ROLE_FOLDERS]
    return "_".join([*folders, file.stem])


def match_key(name: str) -> tuple[str, ...]:
    """The same for scene2_blur_5, scene2_gt_5 and scene2-5."""
    return tuple(word for word in re.split(r"[-_ ]+", name.lower()) if word not in _ROLE_WORDS)


class NamedFiles:
    """Files by their exact name, or else by their `match_key` where only one file has it."""

    def __init__(self, files: Iterable[tuple[str, Path]]) -> None:
        self._exact: dict[str, Path] = {}
        self._alike: dict[tuple[str, ...], list[Path]] = {}
        for name, file in files:
            if self._exact.get(name, file).parent != file.parent:
                raise ValueError(
                    f"both {self._exact[name]} and {file} are named {name}: give a narrower folder"
                )
            self._exact[name] = file
            self._alike.setdefault(match_key(name), []).append(file)

    def find(self, *names: str) -> Path | None:
        """`names` are spellings of one name, the preferred one first."""
        alike = self._alike.get(match_key(names[0]), [])
        exact = (self._exact[name] for name in names if name in self._exact)
        return next(exact, alike[0] if len(alike) == 1 else None)


def pictures_at(place: str) -> list[tuple[str, Path]]:
    """The named pictures of a folder or a pattern. Subfolders count if the folder has none itself."""
    root = Path(place)
    if root.is_dir():
        files = list_photos(root) or list_photos(root, recursive=True)
    else:
        matches = map(Path, within_limit(glob.iglob(place, recursive=True), root))  # noqa: PTH207
        groups = (list_photos(match) if match.is_dir() else filter(is_photo, [match]) for match in matches)
        files = sorted(set(within_limit((file for group in groups for file in group), root)))
        root = Path(*takewhile(lambda part: not re.search(r"[*?[]", part), root.parent.parts))
    return [(case_name(file, root), file) for file in files]


def pair_by_name(blurred: Iterable[tuple[str, Path]], sharp: NamedFiles, source: object) -> list[FilePair]:
    """`source` is where the sharp pictures were looked for."""
    pairs = [FilePair(name, file, sharp.find(name)) for name, file in blurred]
    for pair in pairs:
        if pair.sharp is None:
            raise FileNotFoundError(f"{source} holds no image named {pair.name}, to go with {pair.blurred}")
    return pairs


def pair_by_folder(
    files: Iterable[Path], root: Path, blurred_folders: Iterable[str] = BLURRED_FOLDERS
) -> list[FilePair]:
    """Each picture in a folder such as blur/, with its namesake in one such as sharp/."""
    sides: dict[bool, list[tuple[str, Path]]] = {True: [], False: []}
    is_blurred = dict.fromkeys(blurred_folders, True) | dict.fromkeys(SHARP_FOLDERS, False)
    for file in files:
        if (folder := file.parent.name.lower()) in is_blurred and is_photo(file):
            sides[is_blurred[folder]].append((case_name(file, root), file))
    return pair_by_name(sides[True], NamedFiles(sides[False]), f"{root}, in its sharp folders,")


def pair_cases(pairs: Iterable[FilePair], scoring: str, border: int | None = None) -> list[Case]:
    """`files` are the blurred picture and then the sharp one. A case can be pickled, for a DataLoader."""
    read = _read_full_range if scoring == "dpdd" else read_sample
    cases = []
    for name, blurred, sharp in pairs:
        files = (blurred,) if sharp is None else (blurred, sharp)
        case = Case(name, partial(read, blurred, sharp), None, border, has_kernel=False, files=files)
        cases.append(replace(case, has_sharp=sharp is not None, scoring=scoring))
    return cases


def _read_full_range(*files: Path | None) -> Sample:
    """DPDD's authors take white at 65535, however dark a picture is."""
    stored = (read_image(file).raster.colour for file in files if file)
    blurred, sharp = (torch.from_numpy(to_unit(each, nominal_levels(each.dtype))) for each in stored)
    return Sample(blurred, sharp, None)
