"""What the user sees while photos are deblurred."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..progress import Callback, Progress, ignore_progress

_STAGES = {"kernel": "finding the blur", "image": "restoring", "training": "training"}


def printable(text: str) -> str:
    """File names can hold control characters, and bytes that are no text at all."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def say(line: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)


@contextmanager
def progress_bar(label: str, first_stage: str) -> Iterator[Callback]:
    """A bar on a terminal, and nothing in a log."""
    if not sys.stderr.isatty():
        yield ignore_progress
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.fields[label]}: {task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(_STAGES[first_stage], total=1.0, label=printable(label))

        def show(step: Progress) -> None:
            # A full bar would stop the clock, though another stage follows.
            bar.update(task, description=_STAGES[step.stage], completed=min(step.fraction, 0.99))
            if step.stage == "kernel" and step.fraction >= 1:
                bar.update(task, description=_STAGES["image"], completed=0)

        yield show
