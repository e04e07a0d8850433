"""Where a benchmark's data lies. Results get shared, so only this machine's cache holds the outer paths."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..io.atomic import atomic_write


def shareable(value: Any) -> Any:
    """A path in the working folder from there. Any other is cut to its name, with its folder's for a file."""
    if not isinstance(value, str) or not (Path(value).is_absolute() or Path(value).parts[:1] == ("..",)):
        return value
    path = Path(os.path.normpath(Path.cwd() / value))
    if path.is_relative_to(Path.cwd()):
        return path.relative_to(Path.cwd()).as_posix()
    is_named_by_folder = path.is_file() and not Path.cwd().is_relative_to(path.parent)
    return "/".join(["...", *path.parts[-1 - is_named_by_folder :]])


def remember(config: str, paths: dict[str, str]) -> None:
    """`config` is the run's fingerprint. Without a cache, a report asks for the data set."""
    with suppress(OSError), atomic_write(_file(config)) as partial:
        partial.write_text(json.dumps(paths))


def remembered(config: str) -> dict[str, str]:
    with suppress(OSError, ValueError):
        return json.loads(_file(config).read_text())
    return {}


def _file(config: str) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache")).expanduser()
    return cache / "deblur_torch" / "places" / f"{Path(config).name}.json"
