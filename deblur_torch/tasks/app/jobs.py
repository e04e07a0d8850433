"""Slow work in the background, with progress and a way to cancel."""

import logging
import threading
from collections.abc import Callable
from typing import Any

import torch

from ...progress import Callback, Progress
from ..throughput import is_out_of_memory

log = logging.getLogger(__name__)


class Cancelled(Exception):
    """Raised in a job's thread, at its next report of progress."""


class Job:
    """Runs `work` once it has the `turn`, which all tabs share, so that two photos never share the memory."""

    def __init__(self, work: Callable[[Callback], Any], turn: threading.Lock) -> None:
        self.status: dict[str, Any] = {"state": "running", "stage": "waiting", "fraction": 0.0}
        self._cancelled = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(work, turn), daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        """Returns when the job has stopped."""
        self._cancelled.set()
        self._thread.join()

    def _report(self, progress: Progress) -> None:
        if self._cancelled.is_set():
            raise Cancelled
        self.status = {"state": "running", "stage": progress.stage, "fraction": progress.fraction}

    def _run(self, work: Callable[[Callback], Any], turn: threading.Lock) -> None:
        try:
            while not turn.acquire(timeout=0.1):
                self._report(Progress("waiting", 0.0))
            try:
                self._report(Progress("kernel", 0.0))
                with torch.no_grad():
                    self.status = {"state": "done", "answer": work(self._report)}
            finally:
                turn.release()
        except Cancelled:
            self.status = {"state": "cancelled"}
        except Exception as error:  # whatever went wrong, the page goes on
            self.status = {"state": "failed", "error": explained(error)}


def explained(error: Exception) -> str:
    if is_out_of_memory(error):
        return "the memory ran out: mark a part, or use the command line, which retries in smaller tiles"
    if isinstance(error, ValueError | OSError):
        return " ".join(str(error).split())
    log.error("the page met a fault", exc_info=error)
    return f"{type(error).__name__}: the terminal that started this page has the details"
