"""The rule for every task's output: replace only a file that we wrote and that is unchanged since."""

import json
import os
import secrets
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from itertools import count, filterfalse
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from .atomic import check_writable, flush, staged_file
from .records import file_digest

LEDGER = ".deblur_torch.files"
_LOCK = ".deblur_torch.lock"
_CLAIM = ".deblur_torch.run-"


class OutputFolder:
    """A folder that may also hold the user's files, and that other runs may write to at the same time.

    A file's name is relative to `path`. It is ours if the folder's ledger has its SHA-256, or if the
    ledger does not know it and `is_recorded(name)` does. The run's `inputs` are never ours.

    Examples
    --------
    >>> import tempfile
    >>> folder = OutputFolder(Path(tempfile.mkdtemp()))
    >>> with folder.claim("solver"):
    ...     folder.check(["history.csv"])
    ...     with folder.write("history.csv") as partial:
    ...         _ = partial.write_text("step,loss")
    >>> _ = (folder.path / "history.csv").write_text("edited")
    >>> folder.is_free("history.csv")
    False
    """

    def __init__(
        self, path: Path, inputs: Iterable[Path] = (), is_recorded: Callable[[str], bool] = lambda name: False
    ) -> None:
        self.path, self._is_recorded = path, is_recorded
        self._inputs = set(map(_file_id, inputs)) - {None}
        self._digests: dict[str, list[str]] = {}
        self._ledger_offset, self._lock = 0, FileLock(path / _LOCK)

    def is_free(self, name: str) -> bool:
        """Whether `name` can be written with nothing lost."""
        file = self.path / name
        if not holds_data(file):
            return True
        if not file.is_file() or _file_id(file) in self._inputs:
            return False
        if self.is_in_ledger(name):
            return file_digest(file) in self._digests[name]
        return self._is_recorded(name)

    def check(self, names: Iterable[str]) -> None:
        """Raise FileExistsError unless all `names` are free. Call it before the work, to fail early."""
        for name in names:
            if not self.is_free(name):
                raise self._refusal(name)

    @contextmanager
    def write(self, name: str) -> Iterator[Path]:
        """Yield a hidden path, whose file becomes `name` if the block succeeds and `name` is then free."""
        with staged_file(self.path / name) as partial:
            yield partial
            flush(partial)
            digest, file = file_digest(partial), self.path / name
            with self.lock():
                self.check([name])
                # Both versions are entered, so the file stays ours wherever a job is killed.
                self._enter(name, [digest, *([file_digest(file)] if file.is_file() else [])])
                self.place(partial, name)

    def place(self, staged: Path, name: str) -> None:
        """Move a finished file to `name`, if that is free. The caller keeps the record of it."""
        file = self.path / name
        with self.lock():
            if not os.path.lexists(file):
                try:
                    os.link(staged, file)  # unlike a rename, this fails if the name has just been taken
                except FileExistsError:
                    raise self._refusal(name) from None
                except OSError:  # a file system without hard links
                    pass
                else:
                    staged.unlink()
                    return
            self.check([name])
            staged.replace(file)

    def remove(self, name: str) -> None:
        """Delete `name` if it is ours, and otherwise leave it."""
        if os.path.lexists(self.path / name):
            with self.lock():
                if self.is_free(name):
                    (self.path / name).unlink(missing_ok=True)

    def set_aside(self, name: str) -> Path:
        """Free `name` by moving its file to the first free `<stem>_old`, `<stem>_old_2`, ..."""
        file = self.path / name
        with self.lock():
            stems = (f"{file.stem}_old" + f"_{number}" * (number > 1) for number in count(1))
            return file.rename(next(filterfalse(os.path.lexists, map(file.with_stem, stems))))

    def lock(self) -> AbstractContextManager[None]:
        """Keep other runs from changing the folder during a short block. Blocks may be nested."""
        return _held(self._lock)

    @contextmanager
    def claim(self, subject: str, shared_by: str | None = None) -> Iterator[None]:
        """Make the folder, and hold `subject` for a whole run; or raise, if a live run holds it.

        Runs with the same `shared_by`, such as the shards of one benchmark, hold it together. The
        operating system ends the claim of a job that is killed.
        """
        check_writable(self.path)
        token, prefix = secrets.token_hex(6), f"{_CLAIM}{subject}."
        group = f"{prefix}{shared_by or token}."
        with ExitStack() as claim:
            with self.lock():
                live = [file.name for file in self.path.glob(f"{_CLAIM}*") if _is_held(file)]
                if any(name.startswith(prefix) and not name.startswith(group) for name in live):
                    raise FileExistsError(
                        f"another run is writing its {subject} to {self.path}:"
                        " wait for it, or choose another output"
                    )
                claim.enter_context(_held(FileLock(self.path / f"{group}{token}")))
            yield

    def is_in_ledger(self, name: str) -> bool:
        """The ledger has a line of JSON for each write, so only its new lines need reading."""
        with suppress(FileNotFoundError, NotADirectoryError), (self.path / LEDGER).open("rb") as ledger:
            ledger.seek(self._ledger_offset)
            while (line := ledger.readline()).endswith(b"\n"):
                self._ledger_offset += len(line)
                with suppress(ValueError, KeyError, TypeError):  # a line that a full disk cut short
                    entry = json.loads(line)
                    self._digests[entry["name"]] = entry["sha256"]
        return name in self._digests

    def _enter(self, name: str, digests: list[str]) -> None:
        self.is_in_ledger(name)
        with (self.path / LEDGER).open("ab") as ledger:
            ends_in_mid_line = ledger.tell() > self._ledger_offset
            entry = {"format_version": 1, "name": name, "sha256": digests}
            ledger.write(b"\n" * ends_in_mid_line + json.dumps(entry).encode() + b"\n")
            ledger.flush()
            os.fsync(ledger.fileno())

    def _refusal(self, name: str) -> FileExistsError:
        file = self.path / name
        if _file_id(file) in self._inputs:
            cause = "this run reads it"
        elif self.is_in_ledger(name):
            cause = "it was changed after a run wrote it"
        else:
            cause = "no run is known to have written it"
        return FileExistsError(f"{file} would be overwritten, and {cause}: move it, or choose another output")


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Yield a hidden folder, which becomes `path` if the block succeeds and `path` is absent or empty."""
    taken = FileExistsError(f"{path} is in use: expected a folder that is new or empty")
    if holds_data(path) and (not path.is_dir() or any(path.iterdir())):
        raise taken
    if (path := path.resolve()) == Path.cwd():
        raise FileExistsError(f"{path} is the working folder, which cannot be replaced: name a new one")
    check_writable(path.parent)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as hidden:
        (staged := Path(hidden, "folder")).mkdir()
        yield staged
        try:
            with suppress(FileNotFoundError):
                path.rmdir()
            staged.rename(path)  # both calls fail on a folder that has been filled meanwhile
        except OSError as error:
            raise taken from error


def holds_data(path: Path) -> bool:
    """False for an absent file, and for an empty one, which a crash of the machine can leave."""
    try:
        return path.is_symlink() or path.is_dir() or path.stat().st_size > 0
    except (FileNotFoundError, NotADirectoryError):
        return False


@contextmanager
def _held(lock: BaseFileLock, blocking: bool = True) -> Iterator[None]:
    """filelock ignores a lock on a deleted file, so the holder can delete it and leave nothing behind."""
    with lock.acquire(blocking=blocking):
        try:
            yield
        finally:
            if lock.lock_counter == 1:
                with suppress(OSError):
                    Path(lock.lock_file).unlink()


def _is_held(file: Path) -> bool:
    try:
        with _held(FileLock(file), blocking=False):
            return False
    except Timeout:
        return True


def _file_id(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
