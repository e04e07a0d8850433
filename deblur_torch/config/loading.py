"""Compose the packaged YAML as the command line does, with no global Hydra state."""

import copy
import difflib
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, cast
from warnings import warn

from omegaconf import DictConfig, OmegaConf

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the tree inside the package; a checkout holds it beside.
CONFIG_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

SHARED_KEYS = ("kernel_size", "noise", "seed")
ESTIMATION_KEYS = ("method", "search", "blur", "kernel_size", "region", "focal_length", "scale")


def options(group: str) -> list[str]:
    """The names in a config group, such as "method" or "method/image_step"."""
    return sorted(file.stem for file in (CONFIG_DIR / group).glob("*.yaml"))


def default_option(group: str) -> str:
    """The name that the root config chooses from a group."""
    entries = read("config")["defaults"]
    return next(entry[group] for entry in entries if isinstance(entry, dict) and group in entry)


def unknown(what: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a mistyped name, with the nearest known one."""
    known = sorted(known)
    nearest = difflib.get_close_matches(str(name), known, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return ValueError(f"unknown {what} {name!r}: {hint}expected one of {', '.join(known)}")


def why_overruled(key: str) -> str | None:
    """For a dotted key of a solver inside another part, which gives it the noise and the tiles."""
    found = re.fullmatch(
        r"nonblind\.(?:detail|guided|learned)\.(noise|least_noise|tile_size|cg_iterations)", key
    )
    if found and key != "nonblind.learned.least_noise":
        return f"nonblind.{found[1]} sets it for every part"
    if re.fullmatch(r"method\.latent_step\.solver\.(least_)?noise", key):
        return "this solver gets the method's noise"
    return None


class Given:
    """A user's module, function or parameter in a config. Hydra copies a config, but not this."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __deepcopy__(self, memo: dict[int, Any]) -> "Given":
        return self


def taken(given: Given) -> Any:
    return given.value


def given_in(part: object) -> Given | None:
    """Where `part` of a plain config is a user's object."""
    return given if isinstance(part, dict) and isinstance(given := part.get("given"), Given) else None


def _as_setting(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_setting(item) for key, item in value.items()}
    if getattr(value, "requires_grad", False) and type(value).__name__ != "Parameter":
        raise TypeError("a setting that wants a gradient must be a torch.nn.Parameter")
    if callable(value) or getattr(value, "requires_grad", False):
        return {"_target_": f"{__name__}.taken", "given": Given(value)}
    # NumPy's scalars, as a sweep in a notebook gives them, become Python's.
    return value.tolist() if hasattr(value, "tolist") else value


def compose(group: str, name: str, overrides: Mapping[str, Any] | None = None) -> DictConfig:
    """The config that `group=name` gives on the command line, with `overrides` applied.

    A key is a setting (dotted or nested for a part's), or a part with the name of its replacement.
    """
    overrides = {key: _as_setting(value) for key, value in (overrides or {}).items()}
    names = [key for key, value in overrides.items() if isinstance(value, str) and options(f"{group}/{key}")]
    swaps = {key: overrides.pop(key) for key in names}
    shared, defaults = {key: read("config")[key] for key in SHARED_KEYS}, _load(group, name, swaps)
    for key, option in swaps.items():
        if key not in _parts(group, name):
            raise ValueError(f"{group}={name} has no {key} to swap, so {key}={option!r} would have no effect")
    if "search" in overrides and "${search}" not in str(defaults):
        warn(f"search has no effect, since {group}={name} looks for no neighbours", stacklevel=2)
    shared["search"] = _load("search", overrides.pop("search", "auto"))
    root = OmegaConf.create({**shared, group: defaults}, flags={"allow_objects": True})
    for key, value in _flatten(overrides):
        if reason := why_overruled(f"{group}.{key}"):
            warn(f"{group}.{key} has no effect: {reason}", stacklevel=2)
        if key in SHARED_KEYS and (group == "method" or key in root[group]):
            root[key] = value
        else:
            _assign(root[group], key, value, f"setting of {group}={name}")
    return root[group]


@cache
def read(path: str) -> dict[str, Any]:
    """A packaged file as it stands. Do not modify."""
    return cast(dict[str, Any], OmegaConf.to_container(OmegaConf.load(CONFIG_DIR / f"{path}.yaml")))


def _parts(group: str, name: str) -> set[str]:
    """The entries of a file's defaults list, and of those that it extends."""
    entries = [entry for entry in read(f"{group}/{name}").get("defaults", []) if entry != "_self_"]
    return {key for entry in entries for key in (_parts(group, entry) if isinstance(entry, str) else entry)}


def _load(group: str, name: str, swaps: Mapping[str, str] | None = None) -> dict[str, Any]:
    """Follow a file's defaults list as Hydra does: siblings that it extends, its parts and itself."""
    if name not in options(group):
        raise unknown(group, name, options(group))
    content = copy.deepcopy(read(f"{group}/{name}"))
    defaults = list(content.pop("defaults", []))
    parts = [part for entry in defaults if isinstance(entry, dict) for part in entry.items()]
    chosen = {key.removeprefix("override "): value for key, value in parts if key.startswith("override ")}
    chosen |= swaps or {}
    merged: dict[str, Any] = {}
    for entry in defaults + ["_self_"] * ("_self_" not in defaults):
        if isinstance(entry, str):
            merge(merged, content if entry == "_self_" else _load(group, entry, chosen))
            continue
        ((key, option),) = entry.items()
        if not key.startswith("override ") and chosen.get(key, option) is not None:
            path, _, package = key.partition("@")
            folder = path[1:] if path.startswith("/") else f"{group}/{path}"
            part = _load(folder, chosen.get(key, option))
            for place in () if package == "_here_" else reversed((package or path).split(".")):
                part = {place: part}
            merge(merged, part)
    return merged


def merge(base: dict[str, Any], update: dict[str, Any]) -> dict[str, Any]:
    for key, value in update.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            merge(base[key], value)
        else:
            base[key] = value
    return base


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterable[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping) and "_target_" not in value:
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _assign(node: DictConfig, key: str, value: Any, what: str) -> None:
    head, _, rest = key.partition(".")
    known = [str(name) for name in node if not str(name).startswith("_")]
    if head not in known:
        raise unknown(what, head, known)
    if not rest:
        node[head] = None  # so that a part is replaced, not merged with
        node[head] = value
    elif isinstance(node[head], DictConfig):
        _assign(node[head], rest, value, what)
    else:
        raise ValueError(f"{head!r} is a single value, so it has no setting {rest!r}")
