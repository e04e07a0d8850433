"""Listing folders, within the limit on their files."""

import os
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TypeVar

from . import limits

File = TypeVar("File", str, Path)


def list_files(
    folder: Path, *, recursive: bool = False, follow_links: bool = False, skip: Path | None = None
) -> list[Path]:
    """By name, without hidden files and folders, and without the subfolder `skip`."""
    skipped = set() if skip is None else {os.path.realpath(skip)}
    names = within_limit(_walk(str(folder), recursive, follow_links, skipped), folder)
    return sorted(map(Path, names))


def within_limit(files: Iterable[File], source: Path) -> list[File]:
    """Stops at the first file too many."""
    found = list(islice(files, limits.MAX_FILES + 1))
    if len(found) > limits.MAX_FILES:
        raise ValueError(f"{source} has more than the limit of {limits.MAX_FILES:,} files: give a part of it")
    return found


def _walk(folder: str, recursive: bool, follow_links: bool, skipped: set[str]) -> Iterator[str]:
    """A folder is visited once, since links can lead in a circle."""
    skipped.add(os.path.realpath(folder))
    subfolders = []
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith("."):
                continue
            if not (Path(entry).is_dir() if entry.is_symlink() else entry.is_dir()):
                yield entry.path
            elif recursive and (follow_links or not entry.is_symlink()):
                subfolders.append(entry.path)
    for subfolder in sorted(subfolders):
        if os.path.realpath(subfolder) not in skipped:
            yield from _walk(subfolder, recursive, follow_links, skipped)
