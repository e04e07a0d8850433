"""Work on the device, which can be cancelled at any tensor operation."""

import logging
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from torch.overrides import TorchFunctionMode

from ...interruptions import is_out_of_memory
from ...progress import Progress
from .choices import Choices


class Step(NamedTuple):
    """A piece of work, with all that its answer depends on."""

    kind: Literal["draft", "estimate", "restore", "crop"]
    choices: Choices
    crop: tuple[int, ...] = ()  # x, y, width, height


class Cancelled(BaseException):
    """Raised in a job's thread."""


class Job(TorchFunctionMode):
    """Inside `with job:`, every torch call of that thread first looks whether the job was cancelled.

    A callback could not do that: a solver's tile, or one stage of its network, takes seconds on a CPU.
    """

    def __init__(self, step: Step) -> None:
        super().__init__()
        self.step = step
        self.fraction: float | None = None  # while it waits for the worker
        self.is_cancelled = self._has_raised = False

    def report(self, progress: Progress) -> None:
        self.fraction = progress.fraction

    def status(self) -> dict[str, Any]:
        return {"kind": self.step.kind, "method": self.step.choices.method, "fraction": self.fraction}

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if self.is_cancelled and not self._has_raised:
            self._has_raised = True  # the code that cleans up calls torch too
            raise Cancelled
        return func(*args, **(kwargs or {}))


def explained(error: Exception) -> str:
    if is_out_of_memory(error):
        return "the memory ran out: mark a part, or use the command line, which retries in smaller tiles"
    if isinstance(error, ValueError | OSError):
        return " ".join(str(error).split())
    logging.getLogger(__name__).error("the page met a fault", exc_info=error)
    return f"{type(error).__name__}: the terminal that started this page has the details"
