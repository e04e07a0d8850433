"""Let users type file names as they are, which Hydra's grammar would otherwise read as syntax."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from ..config import options

_READ_PATHS = (
    *("input", "reference", "kernel", "mask", "task.kernels", "task.pictures"),
    *("method.weights", "model.start"),
    *("dataset.path", "dataset.blurred", "dataset.sharp"),
)
_WRITTEN_PATHS = ("output", "task.cache", "task.only")
_LABELS = ("task.label", "task.baseline")
_SWEEP_FLAGS = {"-m", "--multirun"}
_FLAGS_THAT_PRINT = {"--cfg", "-c", "--info", "-i"}
_FLAGS_WITH_VALUE = {
    *("--cfg", "-c", "--package", "-p", "--config-path", "-cp", "--config-name", "-cn"),
    *("--config-dir", "-cd", "--experimental-rerun"),
}


@dataclass(frozen=True)
class Arguments:
    """Hydra's flags, and overrides that are ready for its parser."""

    flags: list[str]
    overrides: list[str]

    @classmethod
    def parse(cls, words: list[str]) -> "Arguments":
        flags: list[str] = []
        overrides: list[str] = []
        for previous, word in zip(["", *words], words, strict=False):
            is_info_topic = previous in ("--info", "-i") and "=" not in word
            if word.startswith("-") or previous in _FLAGS_WITH_VALUE or is_info_topic:
                flags.append(word)
            elif "=" in word or word.startswith("~"):
                overrides.append(word)
            else:
                raise ValueError(
                    f"expected key=value, got {word!r}: a photo is given as input=photo.jpg,"
                    " in quotes if its name has spaces"
                )
        for override in overrides:
            _require_choice(override)
        sweeps = cls(flags, overrides).sweeps
        overrides = _within_swept_groups(overrides) if sweeps else overrides
        overrides = [_protect(override, sweeps) for override in overrides]
        if sweeps and any(flag.partition("=")[0] in _FLAGS_THAT_PRINT for flag in flags):
            # Hydra prints one config, so a sweep shows that of its first job.
            flags = [flag for flag in flags if flag not in _SWEEP_FLAGS]
            overrides = [_first_value(word) for word in overrides if not word.startswith("hydra.mode=")]
        return cls(flags, overrides)

    @property
    def sweeps(self) -> bool:
        return bool(_SWEEP_FLAGS & set(self.flags)) or self.value("hydra.mode") == "MULTIRUN"

    def value(self, key: str) -> str | None:
        """The last value given for `key`."""
        pairs = (override.lstrip("+").partition("=") for override in reversed(self.overrides))
        return next((value for name, _, value in pairs if name == key), None)

    def job_count(self) -> int:
        """How many jobs the command line spells out, or 0 where only the sweeper can tell."""
        parsed = OverridesParser.create().parse_overrides(self.overrides)
        swept = [override for override in parsed if override.is_sweep_override()]
        if not all(override.is_choice_sweep() or override.is_range_sweep() for override in swept):
            return 0
        try:
            return math.prod(len(list(override.sweep_iterator())) for override in swept)
        except HydraException:  # glob(...) needs the config tree
            return 0


def _first_value(word: str) -> str:
    override = OverridesParser.create().parse_override(word)
    if not override.is_sweep_override():
        return word
    if "glob(" in word or not override.is_discrete_sweep():
        raise ValueError(f"one config is printed, so give one value in place of {word}")
    return f"{override.get_key_element()}={next(iter(override.sweep_string_iterator()))}"


def _within_swept_groups(overrides: list[str]) -> list[str]:
    """Hydra first tries a sweep's settings on each group's default, which may lack them. `++` spares that."""
    pairs = [override.partition("=") for override in overrides]
    swept = tuple(f"{key}." for key, _, value in pairs if "," in value and key and options(key))
    return [f"++{override}" if override.startswith(swept) else override for override in overrides]


def _require_choice(override: str) -> None:
    key, _, value = override.partition("=")
    if key and value in ("", "null") and (known := options(key)):
        removal = f"; '~{key}' drops an optional part" if key.startswith("method/") else ""
        raise ValueError(f"{override} chooses nothing: expected one of {', '.join(known)}{removal}")


def _protect(override: str, sweeps: bool) -> str:
    key, _, value = override.partition("=")
    name = key.lstrip("+")
    if name not in _READ_PATHS + _WRITTEN_PATHS + _LABELS or value == "null":
        return override
    if name == "mask" and re.fullmatch(r"\[[-\d,.\[\] ]*\]", value):
        return override  # a box
    if not value:
        raise ValueError(f"{name}= is empty: expected {'a label' if name in _LABELS else 'a path'}")
    paths = _paths(value, may_be_several=sweeps and name in _READ_PATHS)
    return f"{key}={','.join(_as_text(_expand_home(path)) for path in paths)}"


def _paths(value: str, may_be_several: bool) -> list[str]:
    """What exists is taken as typed. Otherwise Hydra's quotes count, and in a sweep so do commas."""
    if _exists(value):
        return [value]
    if quoted := _in_hydra_syntax(value):
        return quoted
    if not may_be_several:
        return [value]
    parts, paths = value.split(","), []
    while parts:
        taken = next((n for n in range(len(parts), 1, -1) if _exists(",".join(parts[:n]))), 1)
        paths.append(",".join(parts[:taken]))
        parts = parts[taken:]
    return paths


def _in_hydra_syntax(value: str) -> list[str]:
    if not re.fullmatch(r"""['"].*['"]|choice\(.*\)""", value):
        return []
    try:
        parsed = OverridesParser.create().parse_override(f"path={value}")
    except HydraException:
        return []
    items = parsed.sweep_iterator() if parsed.is_sweep_override() else [parsed.value()]
    return [item.text if isinstance(item, QuotedString) else str(item) for item in items]


def _exists(path: str) -> bool:
    return os.path.lexists(_expand_home(path))  # Path.exists raises on a name that is too long


def _expand_home(path: str) -> str:
    """Not every shell expands a tilde that follows `=`."""
    return str(Path(path).expanduser()) if path == "~" or path.startswith("~/") else path


def _as_text(path: str) -> str:
    """Escape for OmegaConf, which interpolates even inside quotes, then quote for Hydra."""
    escaped = re.sub(r"(\\*)\$\{", r"\1\1\\${", "./???" if path == "???" else path)
    return QuotedString(escaped, Quote.single).with_quotes()
