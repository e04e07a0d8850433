"""The run record: what made a photo's outputs, and which files they are."""

import hashlib
import json
import os
import platform
import re
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from .atomic import atomic_write

FORMAT = "deblur_torch.photo"
FORMAT_VERSION = 1

_MAX_BYTES = 2**20
_START = r"""(?<![^\s'"=(\[,])"""  # where a path may begin in a text
# From the root, the home folder or the parent. A folder's name may have spaces, but does not end in one.
_FOLDERS = r"""(?:[A-Za-z]:|\.\.|~)?(?:[/\\][^/\\\n:]*[^\s/\\:'"~](?<!\s\.\.))*[/\\](?=[^\s/\\])"""
_PACKAGES = (
    *("deblur-torch", "torch", "torchvision", "kornia", "numpy", "hydra-core", "faiss-gpu", "faiss-cpu"),
    *("pillow", "imagecodecs", "tifffile", "pillow-heif", "rawpy", "astropy"),
)

Record = dict[str, Any]


def write_record(path: Path, record: Record) -> None:
    stamp = {"format": FORMAT, "format_version": FORMAT_VERSION}
    content = stamp | record | {"versions": package_versions()}
    with atomic_write(path) as partial:
        partial.write_text(json.dumps(content | {"sha256": _content_digest(content)}, indent=2) + "\n")


def is_unedited(record: Record) -> bool:
    """A record from before records held their own digest is taken on trust."""
    return "sha256" not in record or record["sha256"] == _content_digest(record)


def _content_digest(record: Record) -> str:
    content = {key: value for key, value in record.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def read_record(path: Path) -> Record | None:
    """None for a missing or damaged file, another program's, or one of a later format."""
    with suppress(OSError, ValueError, RecursionError):
        if path.is_file() and path.stat().st_size <= _MAX_BYTES:
            match record := json.loads(path.read_bytes()):
                case {"format": name, "format_version": int(version), "input": dict(), "outputs": dict()}:
                    return record if name == FORMAT and version <= FORMAT_VERSION else None
    return None


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def without_local_paths(value: Any) -> Any:
    """A text, or JSON-like data, for a file that people share: it names no folder above the working one.

    A path in the working folder becomes relative to it. Any other path is cut to `.../its_name`.
    """
    if isinstance(value, dict):
        return {key: without_local_paths(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(without_local_paths, value))
    if not isinstance(value, str | Path):
        return value
    text, here = str(value), Path.cwd()
    path = Path(os.path.normpath(here / text)) if Path(text).parts[:1] == ("..",) else Path(text)
    if path.is_absolute() and path.is_relative_to(here):
        text = path.relative_to(here).as_posix()
    elif path.is_absolute():
        return f".../{path.name}"
    for folder in (here, *here.parents)[:-1]:  # a message may quote paths
        text = re.sub(_START + re.escape(f"{folder}{os.sep}"), "" if folder == here else os.sep, text)
    return re.sub(_START + _FOLDERS, ".../", text)
