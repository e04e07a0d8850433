"""The settings that this package's classes take. Looking one up loads torch."""

import inspect
from functools import cache
from typing import Any, get_type_hints

from hydra.utils import get_object


@cache
def settings_of(target: str) -> dict[str, Any]:
    """Each with its annotation, and with the base classes', which take what a subclass passes on."""
    if not target.startswith("deblur_torch.") or not inspect.isclass(kind := get_object(target)):
        return {}
    constructors = (vars(base).get("__init__") for base in reversed(kind.__mro__) if is_ours(base))
    return {name: hint for each in constructors if each for name, hint in get_type_hints(each).items()}


def is_ours(kind: Any) -> bool:
    return kind.__module__.startswith("deblur_torch.")
