"""Telling failures apart: a cluster's order to stop, a lack of memory, and a damaged file."""

from collections.abc import Iterator
from contextlib import contextmanager

_OUT_OF_MEMORY = ("out of memory", "allocate memory", "not enough memory", "alloc_failed", "bad_alloc")


def is_out_of_memory(error: BaseException) -> bool:
    """The CPU's and Apple's allocators, and the FFT libraries, have no error type of their own."""
    says_so = isinstance(error, RuntimeError) and any(sign in str(error).lower() for sign in _OUT_OF_MEMORY)
    return says_so or isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError"


def ends_the_job(error: BaseException) -> bool:
    """submitit's signal handler raises in whichever line is under way, once no requeue is left."""
    return type(error).__module__.startswith("submitit.")


@contextmanager
def as_damage(what: str) -> Iterator[None]:
    """For a library that fails in many ways on a damaged file: one ValueError that starts with `what`."""
    try:
        yield
    except Exception as error:
        if isinstance(error, MemoryError) or ends_the_job(error):
            raise
        raise ValueError(f"{what}: {' '.join(str(error).split()) or type(error).__name__}") from error


@contextmanager
def ignoring_damage() -> Iterator[None]:
    """For a part of a file that the photo can do without."""
    try:
        yield
    except Exception as error:
        if ends_the_job(error):
            raise
