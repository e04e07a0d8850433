"""Turn an error that the user can mend into one line."""

import os
import re
from collections.abc import Iterator
from pathlib import PurePosixPath

from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ..config import CONFIG_DIR, options, unknown
from ..interruptions import is_out_of_memory

_MAX_HINTS = 3


class JobError(Exception):
    """A job of a sweep failed. It holds only text, so that it survives the way back from a cluster."""


def wants_traceback() -> bool:
    return os.environ.get("DEBLUR_TORCH_TRACEBACK", os.environ.get("HYDRA_FULL_ERROR")) == "1"


def explain(error: Exception) -> str | None:
    """None for an error that looks like a fault of the program, whose traceback is worth having."""
    if isinstance(error, HydraException):
        return _explain_config(error)
    if isinstance(error, OmegaConfBaseException):
        return f"{error.full_key or 'in the config'}: {str(error).splitlines()[0]}"
    if is_out_of_memory(error):
        return "out of memory: try a smaller image or kernel_size, fewer jobs at once, or device=cpu"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | TypeError | OSError | ImportError | JobError):
        return str(error)
    if type(error).__module__.startswith(("submitit.", "joblib.")):
        return _one_line(f"the launcher failed: {error}")
    return None


def _explain_config(error: HydraException) -> str:
    text, cause = str(error), error.__cause__
    if isinstance(error, OverrideParseException):
        return f"cannot read {error.override!r}: put a value with special characters in quotes, key=\"'a b'\""
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options:
        file = PurePosixPath(error.missing_cfg_file)
        if str(file.parent) == "blur" and ":" in file.name:
            return f"blur= finds the numbers: give known ones as kernel={file.name}"
        mistake = unknown(str(file.parent), file.name, error.options)
        return f"{mistake}; your own is found through --config-dir"
    if found := re.match(r"(?:Ambiguous value for argument|Sweep parameters) '(.*)'", text):
        key, _, values = found[1].partition("=")
        if key in ("region", "mask"):
            return f"{key} is a list, so it needs brackets and quotes: '{key}=[{values}]'"
        return f"{found[1]} gives several values: add -m to sweep over them"
    if found := re.search(r"Could not override '([^']*)'", text):
        return _explain_key(found[1], cause)
    if isinstance(cause, OmegaConfBaseException):
        return _one_line(f"{text}: {str(cause).splitlines()[0]}".removeprefix(": "))
    return _one_line(text.partition("Config search path")[0])


def _explain_key(key: str, cause: BaseException | None) -> str:
    if key == "dataset.path":
        sets = ", ".join(name for name in options("dataset") if name not in ("synthetic", "folders"))
        return f"dataset.path needs a data set that is read from files: add dataset= with one of {sets}"
    groups = [file.parent.relative_to(CONFIG_DIR) for file in CONFIG_DIR.glob("*/**/*.yaml")]
    parent = getattr(cause, "parent_node", None)
    if "/" in key and any(key == group.as_posix() for group in groups):
        owner, _, part = key.rpartition("/")
        return f"the chosen {owner} has no {part} to swap: choose another with {owner}=, or see --cfg job"
    if "/" in key or not isinstance(parent, DictConfig):
        return str(unknown("config group", key, {group.as_posix() for group in groups} | {"hydra/sweeper"}))
    section, _, name = str(getattr(cause, "full_key", key)).rpartition(".")
    prefix = f"{section}." if section else ""
    settings = [prefix + setting for setting in _settings(OmegaConf.to_container(parent))]
    if deeper := [setting for setting in settings if setting.endswith(f".{name}")]:
        nearest = sorted(deeper, key=lambda setting: setting.count("."))[:_MAX_HINTS]
        more = f" --cfg job shows {len(deeper) - _MAX_HINTS} more" if len(deeper) > _MAX_HINTS else ""
        return f"unknown key {key!r}: did you mean {' or '.join(map(repr, nearest))}?{more}"
    known = {setting.removeprefix(prefix).partition(".")[0] for setting in settings}
    if not known:
        return f"unknown key {key!r}: {section} has no settings, as it is chosen now"
    if section:
        return str(unknown(f"setting of {section}", name, known))
    return str(unknown("key", name, known | {group.parts[0] for group in groups}))


def _settings(node: object) -> Iterator[str]:
    """Every dotted key below `node`, but for those that Hydra itself reads."""
    for key, value in node.items() if isinstance(node, dict) else ():
        if not key.startswith("_") and key != "hydra":
            yield key
            yield from (f"{key}.{inner}" for inner in _settings(value))


def _one_line(text: str) -> str:
    return " ".join(text.split())
