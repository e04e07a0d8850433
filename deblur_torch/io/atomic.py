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
    path = Path(path)
    partial = _partial_name(path.parent, path.suffix)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        # Without this, a crash of the machine can leave the new name on an empty file.
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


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
