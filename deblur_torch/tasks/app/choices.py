"""What a user has chosen on the page, and the command that makes the same picture."""

import shlex
from dataclasses import dataclass, fields, replace
from typing import Any

from ... import config
from ...blur.parametric import parse_blur
from ...config.builders import DEFAULT_BLUR, DEFAULT_METHOD
from ...config.checks import require_count, require_region

METHODS = ("auto", "learned", "l0", "michaeli", "yu", "goldstein", "hacohen")


@dataclass(frozen=True)
class Choices:
    """`kernel` is a blur by its numbers, and `candidate` the place of one of the estimate's other blurs."""

    method: str = DEFAULT_METHOD
    blur: str = DEFAULT_BLUR
    kernel_size: int | None = None
    part: tuple[int, ...] | None = None
    kernel: str | None = None
    candidate: int | None = None

    @classmethod
    def parse(cls, given: Any) -> "Choices":
        """From a request, which may hold anything."""
        if not isinstance(given, dict) or given.keys() - {field.name for field in fields(cls)}:
            raise ValueError("the page sent choices that are not known: reload it")
        require_region(part := given.get("part"))
        choices = replace(cls(**given), part=None if part is None else tuple(part))
        for name, known in (("method", METHODS), ("blur", config.options("blur"))):
            if getattr(choices, name) not in known:
                raise config.unknown(name, getattr(choices, name), known)
        if choices.kernel is not None:
            parse_blur(choices.kernel if isinstance(choices.kernel, str) else repr(choices.kernel))
        if choices.kernel_size is not None:
            require_count(**{"the longest blur": choices.kernel_size})
        require_count(0, candidate=choices.candidate or 0)
        return choices


def command(photo: str, choices: Choices, files: dict[str, str], strength: float) -> str:
    """For a POSIX shell, in a folder that holds the `photo` and the `files`, which go by their keys."""
    keys: dict[str, object] = {"input": photo, "kernel": choices.kernel, **files}
    if keys["kernel"] is None:
        defaults = Choices()
        for name in ("method", "blur", "kernel_size"):
            keys[name] = None if getattr(choices, name) == getattr(defaults, name) else getattr(choices, name)
    else:
        keys.pop("reference", None)
    keys["mask"] = None if choices.part is None else f"[{','.join(map(str, choices.part))}]"
    keys |= {"strength": None if strength == 1 else f"{strength:g}", "output": "out"}
    return shlex.join(
        ["deblur-torch", *(f"{key}={value}" for key, value in keys.items() if value is not None)]
    )
