"""Blind deblurring on PyTorch: from a shaken photo, the blur kernel and the sharp image."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import Result, build_method, build_nonblind, deblur, deconvolve, estimate_kernel

__all__ = ["Result", "build_method", "build_nonblind", "deblur", "deconvolve", "estimate_kernel"]


def __getattr__(name: str) -> Any:
    # torch loads on first use, so that the command line can answer --help at once.
    if name in __all__:
        from . import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
