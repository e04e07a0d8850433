"""Checks on the numbers that modules are configured with."""

import math
from collections.abc import Sequence
from numbers import Integral, Real


def require_count(least: int = 1, **settings: object) -> None:
    for name, value in settings.items():
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")


def number_in(value: object) -> object:
    """The number in a tensor of one element, such as a parameter, and anything else as it is."""
    return value.item() if hasattr(value, "requires_grad") and value.numel() == 1 else value  # type: ignore[attr-defined]


def require_above(bound: float, **settings: object) -> None:
    for name, value in zip(settings, map(number_in, settings.values()), strict=True):
        if isinstance(value, bool) or not isinstance(value, Real) or not bound < float(value) < math.inf:
            raise ValueError(f"{name} must be a number above {bound:g}, got {value!r}")


def require_non_negative(**settings: object) -> None:
    for name, value in zip(settings, map(number_in, settings.values()), strict=True):
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
            raise ValueError(f"{name} must be a number of at least 0, got {value!r}")


def require_choice(choices: tuple[str, ...], **settings: object) -> None:
    for name, value in settings.items():
        if value not in choices:
            raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}")


def require_flag(**settings: object) -> None:
    for name, value in settings.items():
        if not isinstance(value, bool):
            raise ValueError(f"{name} must be true or false, got {value!r}")


def require_region(region: object, name: str = "region") -> None:
    if region is None:
        return
    numbers = list(region) if isinstance(region, Sequence) else []
    is_whole = all(isinstance(number, Integral) and not isinstance(number, bool) for number in numbers)
    if len(numbers) != 4 or not is_whole or min(numbers[:2]) < 0 or min(numbers[2:]) < 1:
        raise ValueError(
            f"{name} must be [x,y,width,height] in whole pixels from the top left, got {region!r}"
        )


def require_strength(strength: object) -> None:
    if isinstance(strength, bool) or not isinstance(strength, Real) or not 0 <= float(strength) <= 1:
        raise ValueError(f"strength must be a number from 0 to 1, got {strength!r}")
