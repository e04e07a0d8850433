"""Name a photo's output files so that they replace nothing but their own earlier versions."""

import hashlib
import itertools
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .folders import list_files
from .formats import SUFFIXES, looks_like_image, without_gz
from .ownership import OutputFolder, holds_data
from .records import Record, file_digest, is_unedited, read_record, without_local_paths, write_record

DEMO = "<demo>"  # in place of a path

_IMAGE_ENDINGS = tuple(f"_deblurred{suffix}" for suffixes in SUFFIXES.values() for suffix in suffixes)
_FIXED_ENDINGS = ("_kernel.npy", "_kernel.png", "_kernels.npy", "_blur.npz", "_summary.png", "_frames.npy")
_MAX_STEM_BYTES = 220  # leaves room for an ending in the 255 that file systems allow


class Outputs:
    """The files `<stem>_*` and `<stem>.json` in a folder, under the first free one of `stem`, `stem_2`, ...

    `taken` are other photos' stems. Beside a `picture` that the user named, the stem is `sharp`, or
    `sharp_jpg` beside sharp.png. `earlier` is the record found under the stem: it lists the files to replace.
    """

    def __init__(
        self,
        folder: Path,
        stem: str,
        source: Record,
        inputs: Collection[Path] = (),
        taken: Collection[str] = (),
        picture: str | None = None,
    ) -> None:
        self.folder, self.source, self.picture = folder, source, picture
        self._wish, self._taken = Path(picture).stem if picture else stem, taken
        self._files = OutputFolder(folder, inputs, self._is_recorded)
        typed = f"_deblurred{Path(source['path']).suffix}"
        self._endings = (*_FIXED_ENDINGS, *(() if picture else (*_IMAGE_ENDINGS, typed)))
        self._endings += ("_blurred.png",) * (source["path"] == DEMO)
        self._choose_stem(lambda earlier: True)

    @property
    def record_path(self) -> Path:
        return self.folder / f"{self.stem}.json"

    def is_finished(self, fingerprint: str) -> bool:
        if self.earlier is None or self.earlier.get("fingerprint") != fingerprint:
            return False
        return all(holds_data(self.folder / name) for name in self._recorded())

    @contextmanager
    def writing(self, record: Record) -> Iterator[Path]:
        """Yield a hidden folder for files under `stem`, which are moved into place if the block succeeds.

        If another run or an edit has taken the stem meanwhile, they get the next free one.
        """
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=self.folder) as hidden:
            try:
                yield Path(hidden)
            except OSError as error:
                raise OSError(str(error).replace(f"{Path(hidden).name}{os.sep}", "")) from error
            digests = {file: file_digest(file) for file in sorted(Path(hidden).iterdir())}
            with self._files.lock():
                self._commit(digests, record, Path(hidden))

    def _commit(self, digests: dict[Path, str], record: Record, hidden: Path) -> None:
        staged_stem, seen = self.stem, self.earlier
        # A result that has appeared since this run began is another run's, unless it is the same work.
        self._choose_stem(lambda now: now == seen or now.get("fingerprint") == record.get("fingerprint"))
        names = {
            file: file.name if file.name == self.picture else self.stem + file.name.removeprefix(staged_stem)
            for file in digests
        }
        if self.stem != self._wish:
            record["warnings"].append(
                f"other files hold the name {self._wish}, so these outputs are {self.stem}"
            )
        staged_record = hidden / self.record_path.name
        write_record(staged_record, record | {"outputs": {names[file]: digests[file] for file in digests}})
        # In this order, wherever a job is killed, the record in place accounts for every file in place.
        for name in self._recorded():
            self._files.remove(name)
        for file, name in ((staged_record, staged_record.name), *names.items()):
            self._files.place(file, name)

    def _stems(self) -> Iterable[str]:
        if self.picture:
            return self._wish, _with_format(Path(self.picture))
        return (s for s in _numbered(self._wish) if s == self._wish or s.casefold() not in self._taken)

    def _choose_stem(self, is_replaceable: Callable[[Record], bool]) -> None:
        for stem in self._stems():
            self.stem = stem
            self.earlier = earlier = read_record(self.record_path)
            names = [self.record_path.name, self.picture, *(stem + end for end in self._endings)]
            is_ours = earlier is None or (self._is_of_this_result(earlier) and is_replaceable(earlier))
            if is_ours and all(map(self._files.is_free, filter(None, names + self._recorded()))):
                return
        named = self.folder / str(self.picture)
        raise FileExistsError(f"output={named} would replace a file that is not this photo's earlier result")

    def _is_of_this_result(self, earlier: Record) -> bool:
        """Whether it has this picture's name, and this photo: in the same place, or moved and unchanged."""
        outputs, default = earlier["outputs"], f"{self.stem}_deblurred."
        has_picture = self.picture in outputs if self.picture else any(n.startswith(default) for n in outputs)
        old, path = earlier["input"], Path(str(earlier["input"].get("path")))
        is_moved = path.name == Path(self.source["path"]).name and old.get("sha256") == self.source["sha256"]
        place = old.get("place", DEMO if str(path) == DEMO else _place(path))  # older records have none
        return has_picture and (is_moved or place == self.source["place"])

    def _is_recorded(self, name: str) -> bool:
        if self.earlier is None:
            return False
        if name == self.record_path.name:
            return is_unedited(self.earlier)
        return bool(self.earlier["outputs"].get(name) == file_digest(self.folder / name))

    def _recorded(self) -> list[str]:
        names = self.earlier["outputs"] if self.earlier else ()
        own = (name for name in names if name.startswith(f"{self.stem}_") or name == self.picture)
        return [name for name in own if Path(name).name == name]


def source_of(photo: Path) -> Record:
    """What identifies a photo in its record."""
    return {"path": without_local_paths(photo), "place": _place(photo), "sha256": file_digest(photo)}


def list_photos(folder: Path, *, recursive: bool = False) -> list[Path]:
    """The images in `folder`, by name, without hidden files and our own outputs."""
    return list(filter(is_photo, list_files(folder, recursive=recursive)))


def is_photo(path: Path) -> bool:
    return not (path.name.startswith(".") or path.is_dir()) and looks_like_image(path) and not is_output(path)


def is_output(path: Path) -> bool:
    """A record, a file that one lists, or any `*_deblurred` picture."""
    stem, _, ending = path.stem.rpartition("_")
    names = (f"{name}.json" for name in (stem, path.stem, _with_format(path)) if name)
    if stem and ending == "deblurred":
        return True
    records = ((name, read_record(path.with_name(name))) for name in names)
    return any(record and path.name in (name, *record["outputs"]) for name, record in records)


def distinct_stems(photos: Sequence[Path]) -> list[str]:
    """`a.jpg` gets `a`, or `a_jpg` beside `a.png`. No two differ in case alone, which some disks ignore."""
    counts = Counter(without_gz(photo).stem.casefold() for photo in photos)
    stems: dict[str, str] = {}
    for photo in photos:
        wish = without_gz(photo).stem
        wish = wish if counts[wish.casefold()] == 1 else _with_format(photo)
        while len(os.fsencode(wish)) > _MAX_STEM_BYTES:
            wish = wish[:-1]
        stem = next(name for name in _numbered(wish) if name.casefold() not in stems)
        stems[stem.casefold()] = stem
    return list(stems.values())


def _with_format(path: Path) -> str:
    return path.stem + path.suffix.replace(".", "_")


def _numbered(stem: str) -> Iterator[str]:
    return itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))


def _place(photo: Path) -> str:
    """A digest of the absolute path, which a record does not show."""
    return hashlib.sha256(os.fsencode(photo.parent.resolve() / photo.name)).hexdigest()[:16]
