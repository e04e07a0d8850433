"""What `input=` and `output=` name. Nothing here loads torch."""

import os
import re
from itertools import groupby, takewhile
from pathlib import Path
from typing import NamedTuple

from ...io.folders import list_files, within_limit
from ...io.formats import SUFFIXES, looks_like_image
from ...io.outputs import distinct_stems, is_output

_WILDCARD = re.compile(r"[*?[]")


class PhotoJob(NamedTuple):
    photo: Path
    subfolder: Path  # of the output folder, as of the input's
    stem: str
    label: str  # for what is printed
    picture: Path | None = None  # the result, if the user named it


def names_many(source: Path) -> bool:
    """A folder or a pattern. What exists is taken as typed, whatever its name."""
    return source.is_dir() or (not os.path.lexists(source) and bool(_WILDCARD.search(str(source))))


def find_jobs(
    source: Path, output: Path, aids: list[Path], skipped: list[Path] | None = None
) -> list[PhotoJob]:
    """The photos in a folder and below it, or those that a pattern matches, less the run's `aids`.

    Files that are neither images nor earlier outputs are added to `skipped`.
    """
    root = source if source.is_dir() else Path(*takewhile(_is_plain, source.parts))
    places = [source] if source.is_dir() else root.glob(str(source.relative_to(root)))
    visible = (place for place in places if not _is_hidden(place.relative_to(root)))
    files = within_limit((file for place in visible for file in _files_at(place, output)), source)
    left_out = set(map(os.path.realpath, aids))
    files = [file for file in set(files) if os.path.realpath(file) not in left_out and not is_output(file)]
    photos = sorted(filter(looks_like_image, files), key=lambda photo: (photo.parent, photo))
    if not photos:
        verb = "holds" if source.is_dir() else "matches"
        raise ValueError(f"{source} {verb} no photos to deblur (earlier results are left out)")
    if skipped is not None:
        skipped += sorted(file.relative_to(root) for file in set(files) - set(photos))
    by_folder = groupby(photos, lambda photo: photo.parent)
    stems = [stem for _, group in by_folder for stem in distinct_stems(list(group))]
    return [
        PhotoJob(photo, photo.parent.relative_to(root), stem, str(photo.relative_to(root)))
        for photo, stem in zip(photos, stems, strict=True)
    ]


def named_format(output: Path) -> str | None:
    """The format of the picture that `output` names, or None if it names a folder."""
    format = next((name for name, suffixes in SUFFIXES.items() if output.suffix.lower() in suffixes), None)
    if output.is_dir():
        return None
    if format in ("RAW", "GIF", "JXL"):
        raise ValueError(f"output={output} names a format that is only read: try .png or .tif")
    return format


def _is_plain(part: str) -> bool:
    return not _WILDCARD.search(part)


def _is_hidden(path: Path) -> bool:
    return any(part.startswith(".") and part != ".." for part in path.parts)


def _files_at(place: Path, output: Path) -> list[Path]:
    return list_files(place, recursive=True, skip=output) if place.is_dir() else [place]
