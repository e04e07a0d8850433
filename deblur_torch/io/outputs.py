"""Name a photo's output files so that they replace nothing but their own earlier versions."""

import itertools
import os
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .formats import SUFFIXES, looks_like_image
from .records import Record, file_digest, read_record, write_record

_IMAGE_ENDINGS = tuple(f"_deblurred{suffix}" for suffixes in SUFFIXES.values() for suffix in suffixes)
_FIXED_ENDINGS = ("_kernel.npy", "_kernel.png", "_kernels.npy", "_blur.npz", "_summary.png", "_frames.npy")
_MAX_STEM_BYTES = 220  # leaves room for an ending in the 255 that file systems allow


@dataclass(frozen=True)
class Outputs:
    """The files `<stem>_*` and `<stem>.json` in a folder. `earlier` is the record found there, if any."""

    folder: Path
    stem: str
    earlier: Record | None

    @property
    def record_path(self) -> Path:
        return self.folder / f"{self.stem}.json"

    def is_finished(self, fingerprint: str) -> bool:
        if self.earlier is None or self.earlier.get("fingerprint") != fingerprint:
            return False
        return all(path.is_file() and path.stat().st_size for path in self._recorded())

    def is_free_for(self, source: Record, inputs: Collection[Path], endings: Sequence[str]) -> bool:
        """Whether each file in the way is an unchanged output for this photo, and no input of this run."""
        if self.earlier is None and _holds_something(self.record_path):
            return False
        if self.earlier is not None and not _same_photo(self.earlier["input"], source):
            return False
        digests = self.earlier["outputs"] if self.earlier else {}
        paths = {*self._recorded(), *(self.folder / f"{self.stem}{ending}" for ending in endings)}
        return all(
            path.is_file()
            and not any(path.samefile(other) for other in inputs)
            and digests.get(path.name) == file_digest(path)
            for path in filter(_holds_something, paths)
        )

    @contextmanager
    def writing(self, record: Record) -> Iterator[Path]:
        """Yield a hidden folder, whose files take the place of the earlier ones if the block succeeds."""
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=self.folder) as hidden:
            try:
                yield Path(hidden)
            except OSError as error:
                raise OSError(str(error).replace(f"{Path(hidden).name}{os.sep}", "")) from error
            files = sorted(Path(hidden).iterdir())
            staged_record = Path(hidden) / self.record_path.name
            write_record(
                staged_record, record | {"outputs": {file.name: file_digest(file) for file in files}}
            )
            # In this order, wherever a job is killed, the record in place accounts for every file in place.
            for path in self._recorded():
                path.unlink(missing_ok=True)
            for file in (staged_record, *files):
                file.replace(self.folder / file.name)

    def _recorded(self) -> list[Path]:
        names = self.earlier["outputs"] if self.earlier else ()
        own = [
            name
            for name in names
            if name.startswith((f"{self.stem}_", f"{self.stem}.")) and Path(name).name == name
        ]
        return [self.folder / name for name in own]


def claim_outputs(
    folder: Path,
    stem: str,
    source: Record,
    inputs: Collection[Path] = (),
    reserved: Collection[str] = (),
    extra_endings: Sequence[str] = (),
) -> Outputs:
    """The first of `stem`, `stem_2`, ... that is free for `source` and not `reserved` for another photo."""
    typed = f"_deblurred{Path(source['path']).suffix}"
    endings = (*_FIXED_ENDINGS, *_IMAGE_ENDINGS, *extra_endings, *[typed] * (typed.lower() in _IMAGE_ENDINGS))
    names = (name for name in _numbered(stem) if name == stem or name.casefold() not in reserved)
    candidates = (Outputs(folder, name, read_record(folder / f"{name}.json")) for name in names)
    return next(outputs for outputs in candidates if outputs.is_free_for(source, inputs, endings))


def claim_file(picture: Path, source: Record, inputs: Collection[Path]) -> Outputs:
    """The outputs beside a `picture` that the user named, which has no other name to fall back on."""
    outputs = Outputs(picture.parent, picture.stem, read_record(picture.with_suffix(".json")))
    if not outputs.is_free_for(source, inputs, (*_FIXED_ENDINGS, picture.suffix)):
        raise FileExistsError(
            f"output={picture} would replace a file that is not this photo's earlier result"
        )
    return outputs


def list_photos(folder: Path) -> list[Path]:
    """The images directly in `folder`, by name, without hidden files and our own outputs."""
    return [path for path in sorted(folder.iterdir()) if is_photo(path)]


def is_photo(path: Path) -> bool:
    return (
        not path.name.startswith(".")
        and not path.is_dir()
        and looks_like_image(path)
        and not _is_output(path)
    )


def distinct_stems(photos: Sequence[Path]) -> list[str]:
    """`a.jpg` gets `a`, or `a_jpg` beside `a.png`. No two differ in case alone, which some disks ignore."""
    counts = Counter(photo.stem.casefold() for photo in photos)
    stems: dict[str, str] = {}
    for photo in photos:
        wish = (
            photo.stem if counts[photo.stem.casefold()] == 1 else photo.stem + photo.suffix.replace(".", "_")
        )
        while len(os.fsencode(wish)) > _MAX_STEM_BYTES:
            wish = wish[:-1]
        stem = next(name for name in _numbered(wish) if name.casefold() not in stems)
        stems[stem.casefold()] = stem
    return list(stems.values())


def _numbered(stem: str) -> Iterator[str]:
    return itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))


def _is_output(path: Path) -> bool:
    stem, _, ending = path.stem.rpartition("_")
    records = (read_record(path.with_name(f"{name}.json")) for name in (stem, path.stem) if name)
    return (bool(stem) and ending == "deblurred") or any(
        own and path.name in own["outputs"] for own in records
    )


def _holds_something(path: Path) -> bool:
    return path.is_symlink() or path.is_dir() or (path.exists() and path.stat().st_size > 0)


def _same_photo(earlier: Record, source: Record) -> bool:
    """In the same place, though it may have been edited, or moved with its name and content."""
    same_name = Path(str(earlier.get("path"))).name == Path(source["path"]).name
    return earlier.get("path") == source["path"] or (same_name and earlier.get("sha256") == source["sha256"])
