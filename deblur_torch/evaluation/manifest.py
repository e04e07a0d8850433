"""What identifies a run: the settings that can change a figure, and no others."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import torch
from omegaconf import DictConfig, OmegaConf

from ..config.loading import ESTIMATION_KEYS
from ..io.records import package_versions
from .fingerprints import BENCHMARK_CODE, code_fingerprint, fingerprint, weights_fingerprint
from .places import remember, shareable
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
    values = dict(_flatten(OmegaConf.to_container(cfg, resolve=True)))
    values = {key: value for key, value in values.items() if not key.startswith(_PICTURE_SETTINGS)}
    values |= dict(_flatten(picture_settings or {}))
    values |= {"device": device.type, "task.protocols": list(scorers)}
    named = {_package(group): name for group, name in choices.items() if group != "task"}
    values = {
        key: value
        for key, value in (named | values).items()
        if not any(key == part or key.startswith(f"{part}.") for part in unused)
    }
    # A setting that only repeats another would show up twice in a label.
    repeats = {
        key for key, raw in _flatten(OmegaConf.to_container(cfg)) if re.fullmatch(r"\$\{[\w.]+\}", str(raw))
    }
    settings = {key: shareable(value) for key, value in values.items() if key not in repeats}
    values |= {key: str(Path(str(values[key])).resolve()) for key in PATH_SETTINGS if values.get(key)}
    if outer := {key: values[key] for key in PATH_SETTINGS if str(settings.get(key)).startswith(".../")}:
        remember(fingerprint(values), outer)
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


def _flatten(node: object, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in cast(dict[str, Any], node).items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _package(group: str) -> str:
    """Where in the config a group lands: "method/image_step" or "search@method.search"."""
    return group.rpartition("@")[2].replace("/", ".")
