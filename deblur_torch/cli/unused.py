"""Settings that would have no effect: refused, or noted where another job of a sweep could use them."""

import inspect
import re
import sys
from typing import Any, cast

from hydra.conf import HydraConf
from hydra.types import RunMode
from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf, open_dict

from ..config import options, unknown
from ..config.loading import ESTIMATION_KEYS, read, why_overruled

_RESTORATION = ("nonblind", "noise", "linear")
_PHOTO_ONLY = ("mask", "strength", "metadata")
_PHOTO_KEYS = (*ESTIMATION_KEYS, *_PHOTO_ONLY, *_RESTORATION, "reference", "kernel", "overlays")
_SHARDS = ("shard", "shards")
_UNREAD = {
    "deblur": ("dataset",),
    "app": (*_PHOTO_KEYS, *_SHARDS, "dataset", "input", "output", "seed"),
    "benchmark": _PHOTO_ONLY,
    "report": (*_PHOTO_KEYS, *_SHARDS, "seed"),
    "layout": (*_PHOTO_KEYS, *_SHARDS, "input", "seed"),
    "train": (*_PHOTO_KEYS, *_SHARDS, "dataset"),
}


def check_unused(cfg: DictConfig, hydra: HydraConf) -> None:
    _refuse_choices(hydra)
    raw = cast(dict[str, Any], OmegaConf.to_container(cfg))
    task, reasons = str(hydra.runtime.choices["task"]), {}
    if "${search}" not in str(raw["method"]):
        reasons["search"] = "this method looks for no neighbours"
    # A task from outside the package may read any key.
    if task in options("task") and cfg.task.run == (packaged := read(f"task/{task}"))["run"]:
        _refuse_unknown_settings("task", raw["task"], packaged, str(raw))
        reasons |= _reasons(cfg, task)
        for key in raw.keys() - read("config").keys():
            if not options(key) and not _is_interpolated(key, str(raw)):
                reasons[key] = "nothing reads it"
    for key in (override.lstrip("+~").partition("=")[0] for override in hydra.overrides.task):
        dotted = key.rpartition("@")[2].replace("/", ".")
        if reason := why_overruled(dotted):
            reasons[dotted] = reason
        if reason := next((reasons[part] for part in reasons if f"{dotted}.".startswith(f"{part}.")), None):
            _note(key, reason)


def drop_foreign_settings(cfg: DictConfig, hydra: HydraConf) -> None:
    """Take out, with a note, the added settings that this job's class has no argument for. Loads torch."""
    if hydra.mode != RunMode.MULTIRUN:
        return
    for override in hydra.overrides.task:
        if not (found := re.match(r"\++(method|nonblind|blur)\.(\w+)", override)):
            continue
        group, name = found.groups()
        if name in cfg[group] and not name.startswith("_") and not _takes(cfg[group]._target_, name):
            with open_dict(cfg):
                del cfg[group][name]
            _note(f"{group}.{name}", f"{group}={hydra.runtime.choices[group]} has no such setting")


def _note(key: str, reason: str) -> None:
    print(f"note: {key} has no effect: {reason}", file=sys.stderr)


def _takes(target: str, name: str) -> bool:
    """A class hands the arguments that it does not name to its base."""
    built = get_object(target)
    makers = [vars(base).get("__init__") for base in built.__mro__] if inspect.isclass(built) else [built]
    for maker in filter(inspect.isfunction, makers):
        parameters = inspect.signature(maker).parameters
        if name in parameters:
            return True
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            return False
    return True


def _refuse_choices(hydra: HydraConf) -> None:
    choices = hydra.runtime.choices
    for group in ("hydra/launcher", "hydra/sweeper"):
        if hydra.mode != RunMode.MULTIRUN and choices[group] != "basic":
            raise ValueError(f"{group}={choices[group]} needs -m: without it the job would just run here")
    if choices["task"] == "deblur" and choices["dataset"] != "synthetic":
        raise ValueError(f"dataset={choices['dataset']} needs task=benchmark")
    if choices["blur"] != "auto" and choices["task"] in ("report", "train", "layout"):
        raise ValueError(f"blur={choices['blur']} has no effect on task={choices['task']}")
    if choices.get("model") and choices["task"] in ("deblur", "benchmark", "report", "layout"):
        raise ValueError(f"model={choices['model']} needs task=train")


def _refuse_unknown_settings(path: str, given: dict[str, Any], known: dict[str, Any], config: str) -> None:
    """Hydra adds any key that is typed with a plus, or that stands in a user's YAML."""
    for key, value in given.items():
        if key not in known and key != "check" and not _is_interpolated(f"{path}.{key}", config):
            raise unknown(f"setting of {path}", key, known.keys() - {"run", "check"})
        if isinstance(value, dict) and isinstance(known.get(key), dict):
            _refuse_unknown_settings(f"{path}.{key}", value, known[key], config)


def _reasons(cfg: DictConfig, task: str) -> dict[str, str]:
    """By key, or by the start of one."""
    reasons = dict.fromkeys(_UNREAD.get(task, ()), f"task={task} does not read it")
    if task == "train":
        model = str(OmegaConf.to_container(cfg.model)) if "model" in cfg else ""
        used = [key for key in ("method", "nonblind") if f"${{{key}}}" in model]
        used += ["search", "kernel_size", "noise"] * ("method" in used) + ["dataset"] * (cfg.input is None)
        reasons = {key: reason for key, reason in reasons.items() if key not in used}
    if task in ("deblur", "benchmark") and cfg.kernel is None and "tile_size" in cfg.method:
        unread = ["nonblind", "kernel_size", "noise"]
        reasons |= dict.fromkeys(unread, "a network restores the picture itself")
    if task == "deblur":
        if cfg.kernel is not None:  # blur= stays, since it loads the model of a stored blur
            unread = ["method", "kernel_size", "focal_length"]
            reasons |= dict.fromkeys(unread, "kernel= skips the estimation")
        if cfg.input is None:
            reasons |= dict.fromkeys(_SHARDS, "the demo has one photo")
        else:
            reasons["task.demo"] = "the demo runs only without input="
    if task == "benchmark":
        reasons["metric"] = "task.metrics chooses the metrics"
        for kind in ("kernels", "pictures"):
            if cfg.task.get(kind) is not None:
                unread = [*ESTIMATION_KEYS, "seed", "task.use_reference", "task.batch_size"]
                unread += (*_RESTORATION, "task.protocols") if kind == "pictures" else ()
                reasons |= dict.fromkeys(unread, f"task.{kind} are scored as they are")
    return reasons


def _is_interpolated(key: str, config: str) -> bool:
    return re.search(rf"\$\{{[^}}]*\b{re.escape(key)}\b", config) is not None
