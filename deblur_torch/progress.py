"""The one way that progress and intermediate kernels leave the tensor layers."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Progress:
    """`stage` is "kernel" or "image", and `fraction` the share of it that is done."""

    stage: str
    fraction: float
    kernel: Tensor | None = None


Callback = Callable[[Progress], None]


def ignore_progress(_: Progress) -> None:
    """The default callback."""
