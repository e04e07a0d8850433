"""Files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_write(path: str | Path) -> Iterator[Path]:
    """Yield a hidden path with the same suffix, which takes the place of `path` if the block succeeds."""
    with staged_file(Path(path)) as partial:
        yield partial
        flush(partial)
        partial.replace(path)


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, and delete it afterwards. A failure is reported under `path`."""
    partial = _partial_name(path.parent, path.suffix)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
    except OSError as error:
        if error.errno is None and str(partial) in str(error):  # from a writer that staged its own file
            raise OSError(str(error).replace(str(partial), str(path))) from error
        if error.errno is None and isinstance(error, FileExistsError):
            raise
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def flush(path: Path) -> None:
    """Force the file to disk. Otherwise a crash of the machine can leave a renamed file empty."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def check_writable(folder: str | Path, needed_bytes: int = 0) -> None:
    """Make `folder`, and raise OSError unless it takes a new file and has `needed_bytes` free."""
    folder = Path(folder)
    probe = _partial_name(folder, "")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.write_bytes(b"\0")
    except FileExistsError as error:
        raise OSError(f"cannot write to {folder}: it is a file, and a folder was expected") from error
    except OSError as error:
        raise OSError(f"cannot write to the folder {folder}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            probe.unlink()
    usage = shutil.disk_usage(folder)
    if usage.total and usage.free < needed_bytes:  # some network mounts report no size
        raise OSError(
            f"no space in the folder {folder}: {usage.free / 1e6:.1f} MB are free, "
            f"and about {needed_bytes / 1e6:.1f} MB are needed"
        )


def _partial_name(folder: Path, suffix: str) -> Path:
    return folder / f".partial-{secrets.token_hex(6)}{suffix}"
