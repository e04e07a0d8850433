"""Telling a cluster's order to stop from the failure of whatever it interrupted."""

from collections.abc import Iterator
from contextlib import contextmanager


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
