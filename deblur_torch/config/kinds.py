"""Refuse a value of the wrong kind. Hydra reads `no` as text, which a constructor would take as true."""

import inspect
from functools import cache
from numbers import Real
from types import NoneType, UnionType
from typing import Any, get_args, get_type_hints

from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf

from .loading import given_in


def check_kinds(group: str, node: DictConfig) -> None:
    """Hold the settings of this package's modules against their constructors' annotations. Loads torch."""
    _check_part(group, OmegaConf.to_container(node))


def _check_part(path: str, part: object) -> None:
    if not isinstance(part, dict):
        return
    annotations = _annotations(str(part.get("_target_")))
    for name, value in part.items():
        if given := given_in(value):
            if hasattr(given.value, "requires_grad"):
                _check_learnable(f"{path}.{name}", name, str(part.get("_target_")))
                continue
            value = given.value
        is_interpolated = isinstance(value, str) and "${" in value
        if name in annotations and not is_interpolated:
            _check_value(f"{path}.{name}", value, annotations[name])
        _check_part(f"{path}.{name}", value)


def _check_learnable(key: str, name: str, target: str) -> None:
    if target.startswith("deblur_torch.") and name not in getattr(get_object(target), "learnable", ()):
        raise ValueError(f"no gradient reaches {key}, so it must be a plain number")


def _check_value(key: str, value: object, annotation: Any) -> None:
    kinds = set(get_args(annotation)) if isinstance(annotation, UnionType) else {annotation}
    takes_objects = not kinds <= {int, float, bool, NoneType}
    if (value is None and NoneType in kinds) or (callable(value) and takes_objects):
        return
    kinds.discard(NoneType)
    if kinds == {bool} and value not in (True, False):
        raise ValueError(f"{key} must be true or false, got {value!r}")
    if kinds <= {int, float} and not isinstance(value, Real):
        raise ValueError(f"{key} must be a number, got {value!r}")
    if all(_is_ours(kind) or hasattr(kind, "forward") for kind in kinds) and not isinstance(value, dict):
        if value is None:
            raise ValueError(f"{key} is a part that is needed, so it cannot be null")
        raise ValueError(
            f"{key} is a part, so it cannot be {value!r}: set {key}.<name>=, or swap a part"
            " with a slash, as in method/image_step=yu"
        )


@cache
def _annotations(target: str) -> dict[str, Any]:
    """Of one of our classes' settings, with the base classes', which take what a subclass passes on."""
    if not target.startswith("deblur_torch.") or not inspect.isclass(kind := get_object(target)):
        return {}
    constructors = (vars(base).get("__init__") for base in reversed(kind.__mro__) if _is_ours(base))
    return {name: hint for each in constructors if each for name, hint in get_type_hints(each).items()}


def _is_ours(kind: Any) -> bool:
    return kind.__module__.startswith("deblur_torch.")
