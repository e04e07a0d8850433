"""In a sweep over methods or solvers, a setting may be meant for only some of them."""

import inspect
import re
import sys

from hydra.conf import HydraConf
from hydra.types import RunMode
from hydra.utils import get_object
from omegaconf import DictConfig, open_dict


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
            choice = hydra.runtime.choices[group]
            print(
                f"note: {group}.{name} has no effect: {group}={choice} has no such setting", file=sys.stderr
            )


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
