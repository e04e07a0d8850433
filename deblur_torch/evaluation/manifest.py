"""What identifies a run: the settings that can change a figure, and no others."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import torch
from omegaconf import DictConfig, OmegaConf

from ..config.loading import ESTIMATION_KEYS
from ..io.atomic import atomic_write
from ..io.records import package_versions
from .fingerprints import BENCHMARK_CODE, code_fingerprint, fingerprint, weights_fingerprint
from .protocols import PICTURE
from .records import Manifest

PATH_SETTINGS = ("dataset.path", "dataset.blurred", "dataset.sharp", "task.kernels", "task.pictures")
NETWORK_DEFAULTS = {"overlays": False, "scale": 1}  # in a benchmark: papers score a network's own picture

_UNREAD = ("input", "reference", "kernel", "metadata", "model", "experiment", "hydra", "task.run")
_SAME_FIGURES = ("output", "shard", "shards", "cuda_graphs", "task.label", "task.cache", "task.batch_size")
_PICTURE_SETTINGS = ("task.scoring", "task.metrics")


def make_manifest(
    cfg: DictConfig,
    choices: Mapping[str, str | None],
    device: torch.device,
    scorers: Mapping[str, str],
    cases: Sequence[str],
    picture_settings: Mapping[str, object] | None = None,
) -> Manifest:
    """`choices` are Hydra's, by config group; `scorers` holds the identity of each protocol's scorer.

    `picture_settings` say how pictures are scored, once the data set's defaults are filled in.
    """
    unused = [*_UNREAD, *_SAME_FIGURES]
    finished = cfg.task.pictures is not None
    if finished or cfg.task.kernels is not None:
        unused += [*ESTIMATION_KEYS, "seed", "task.use_reference"]
    unused += ("nonblind",) if finished or not {"nonblind", PICTURE} & set(scorers) else ()
    resolved = _flatten(OmegaConf.to_container(cfg, resolve=True))
    values = {key: value for key, value in resolved if not key.startswith(_PICTURE_SETTINGS)}
    values |= dict(_flatten(picture_settings or {}))
    values |= {"device": device.type, "task.protocols": list(scorers)}
    named = {_package(group): name for group, name in choices.items() if group != "task"}
    starts = tuple(f"{part}." for part in unused)
    values = {key: value for key, value in (named | values).items() if not f"{key}.".startswith(starts)}
    # A setting that only repeats another would show up twice in a label.
    raw = _flatten(OmegaConf.to_container(cfg))
    repeats = {key for key, value in raw if re.fullmatch(r"\$\{[\w.]+\}", str(value))}
    settings = {key: _shareable(value) for key, value in values.items() if key not in repeats}
    values |= {key: str(Path(str(values[key])).resolve()) for key in PATH_SETTINGS if values.get(key)}
    if outer := {key: values[key] for key in PATH_SETTINGS if str(settings.get(key)).startswith(".../")}:
        with suppress(OSError), atomic_write(_places_file(fingerprint(values))) as partial:
            partial.write_text(json.dumps(outer))
    if cfg.task.get("label") is not None:  # outside the fingerprint, so that a run can be renamed
        settings["task.label"] = str(cfg.task.label)
    parts = [group for group in ("method", "blur", "nonblind") if group not in unused]
    weights = [weights_fingerprint(OmegaConf.to_container(cfg[group], resolve=True)) for group in parts]
    weights.append(weights_fingerprint(picture_settings))
    code = fingerprint(code_fingerprint(BENCHMARK_CODE), list(scorers.values()), weights)
    versions, place = package_versions(), data_place(values)
    return Manifest(fingerprint(values), code, settings, list(scorers), list(cases), versions, place)


def data_place(settings: Mapping[str, Any]) -> str:
    """A digest of where the data set lies, from settings whose paths are absolute."""
    return fingerprint([settings.get(key) for key in PATH_SETTINGS if key.startswith("dataset.")])


def _shareable(value: Any) -> Any:
    """A path in the working folder from there. Any other is cut to its name, with its folder's for a file."""
    if not isinstance(value, str) or not (Path(value).is_absolute() or Path(value).parts[:1] == ("..",)):
        return value
    path = Path(os.path.normpath(Path.cwd() / value))
    if path.is_relative_to(Path.cwd()):
        return path.relative_to(Path.cwd()).as_posix()
    is_named_by_folder = path.is_file() and not Path.cwd().is_relative_to(path.parent)
    return "/".join(["...", *path.parts[-1 - is_named_by_folder :]])


def remembered(config: str) -> dict[str, str]:
    """The paths that a run's manifest cut short. Only this machine's cache has them, not the results."""
    with suppress(OSError, ValueError):
        return json.loads(_places_file(config).read_text())
    return {}


def _places_file(config: str) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache")).expanduser()
    return cache / "deblur_torch" / "places" / f"{Path(config).name}.json"


def _flatten(node: object, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in cast(dict[str, Any], node).items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _package(group: str) -> str:
    """Where in the config a group lands: "method/image_step" or "search@method.search"."""
    return group.rpartition("@")[2].replace("/", ".")
