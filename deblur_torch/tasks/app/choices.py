"""All that a result depends on, and the command that makes the same picture."""

import shlex
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from ... import config
from ...blur.parametric import parse_blur
from ...config.builders import DEFAULT_BLUR, DEFAULT_METHOD
from ...config.checks import require_count, require_region

METHODS = ("auto", "michaeli", "yu", "goldstein", "l0", "learned", "hacohen")
_TAKE_A_REFERENCE = ("auto", "hacohen")


@dataclass(frozen=True, eq=False)
class Upload:
    name: str  # the user's, which is never a path here
    content: Any  # a `Photo`, or the `Blur` of a PSF
    notes: list[str]


@dataclass(frozen=True)
class Choices:
    """`kernel` is a blur set by hand, and `candidate` counts the estimate's other blurs from 1."""

    method: str = DEFAULT_METHOD
    blur: str = DEFAULT_BLUR
    kernel_size: int | None = None
    reference: Upload | None = None
    psf: Upload | None = None
    kernel: str | None = None
    candidate: int = 0
    part: tuple[int, ...] | None = None

    @property
    def is_blind(self) -> bool:
        return self.kernel is None and self.psf is None

    def changed(self, changes: Any) -> Self:
        """By a request, which may hold anything. A candidate belongs to one estimate, so it does not last."""
        if not isinstance(changes, dict) or changes.keys() - vars(self).keys():
            raise ValueError("the page sent choices that are not known: reload it")
        if not all(isinstance(changes.get(name), Upload | None) for name in ("reference", "psf")):
            raise ValueError("a reference or a PSF must be uploaded")
        new = replace(self, **{"candidate": 0, **changes})
        for name, known in (("method", METHODS), ("blur", config.options("blur"))):
            if getattr(new, name) not in known:
                raise config.unknown(name, getattr(new, name), known)
        if new.kernel is not None:
            parse_blur(new.kernel if isinstance(new.kernel, str) else repr(new.kernel))
        if new.kernel_size is not None:
            require_count(**{"the longest blur": new.kernel_size})
        require_count(0, candidate=new.candidate)
        require_region(new.part)
        method = DEFAULT_METHOD if new.method == "hacohen" and new.reference is None else new.method
        return replace(new, method=method, part=None if new.part is None else tuple(new.part))

    def used(self) -> "Choices":
        """With the defaults in place of whatever has no effect."""
        if not self.is_blind:
            return Choices(kernel=self.kernel, psf=None if self.kernel else self.psf, part=self.part)
        return replace(
            self,
            reference=self.reference if self.method in _TAKE_A_REFERENCE else None,
            blur=DEFAULT_BLUR if self.part and self.blur == "rotation" else self.blur,  # it spans the frame
        )

    def as_json(self) -> dict[str, Any]:
        return {key: value.name if isinstance(value, Upload) else value for key, value in vars(self).items()}

    def command(self, photo: str) -> str:
        """For a POSIX shell in a folder that holds the files. It needs no environment to be activated."""
        blur_file = f"{Path(photo).stem}_blur.npz"
        used = Choices(kernel=blur_file, part=self.part) if self.candidate else self.used()
        keys = {"input": photo} | {
            {"psf": "kernel", "part": "mask"}.get(name, name): value
            for name, value in used.as_json().items()
            if value != getattr(Choices, name)
        }
        if self.part:
            keys["mask"] = f"[{','.join(map(str, self.part))}]"
        script = Path(sys.argv[0]).resolve()
        program = [str(script)] if script.name == "run.py" else ["-m", "deblur_torch"]
        return shlex.join([sys.executable, *program, *map("{}={}".format, keys, keys.values()), "output=out"])
