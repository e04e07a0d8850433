"""One photo's state. The page draws it and sends changes to it, and keeps none of its own."""

import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import torch

from .choices import METHODS, Choices, Upload
from .jobs import Cancelled, Job, Step, explained
from .pictures import Found, Outcome, Renderer

_CROP_SIDE = 192
_LARGE_PIXELS = 1_000_000  # to restore more takes long enough for a draft to come first


class Workspace:
    """After each change, the most urgent `Step` that has no answer yet goes to the `worker`."""

    def __init__(self, photo: Upload, device: torch.device, worker: Executor) -> None:
        self.photo, self.renderer, self.worker = photo, Renderer(photo.content, device), worker
        self.size = photo.content.pixels.shape[:0:-1]
        self.choices, self.is_restoring, self.is_paused = Choices(), True, False
        self.outcome: Outcome | None = None
        self.compared: list[Choices] = []
        self.trial: Choices | None = None  # the blur on the sliders
        self.preview: str | None = None  # its last crop
        self.error: str | None = None
        self._answers: dict[Step, Any] = {}
        self._job: Job | None = None
        self._lock = threading.RLock()
        self.move_crop(self.size[0] // 2, self.size[1] // 2)

    def choose(self, changes: Any) -> None:
        with self._changing():
            self.choices, self.is_restoring = self.choices.changed(changes), True
            if changes.get("part"):
                left, top, width, height = changes["part"]
                self.move_crop(left + width // 2, top + height // 2)

    def move_crop(self, *middle: int) -> None:
        with self._changing():
            sides = [min(_CROP_SIDE, side) for side in self.size]
            corner = (min(max(0, middle[i] - sides[i] // 2), self.size[i] - sides[i]) for i in (0, 1))
            self.crop = (*corner, *sides)

    def try_blur(self, kernel: Any) -> None:
        with self._changing():
            self.trial = None if kernel is None else Choices().changed({"kernel": kernel})

    def compare(self) -> None:
        with self._changing():
            self.compared = [one for one in self._rivals() if one.reference or one.method != "hacohen"]

    def cancel(self) -> None:
        """Go back to the last result, with the tiles that are ready. It does not wait for the job."""
        with self._changing():
            self.choices = self.outcome.choices if self.outcome else self.choices
            self.compared = [rival for rival in self.compared if self._found(rival)]
            self.is_restoring, self.is_paused = False, True

    def shown(self) -> Outcome | None:
        return self._answers.get(Step("draft", self.choices)) or self.outcome

    def state(self) -> dict[str, Any]:
        with self._lock:
            job, shown = self._job, self.shown()
            return {
                "photo": {"name": self.photo.name, "size": self.size},
                "choices": self.choices.as_json(),
                "result": shown and self._summary(shown),
                "job": job and job.status(),
                "candidates": [self._tile(tile, shown) for tile in self._candidates()],
                "methods": [self._tile(tile, shown) for tile in self._rivals()] if self._methods() else [],
                "crop": self.crop,
                "trial": self.trial and self.trial.kernel,
                "preview": self.preview,
                "error": self.error,
            }

    def _summary(self, outcome: Outcome) -> dict[str, Any]:
        choices, result, used = outcome.choices, outcome.result, outcome.choices.used()
        used = replace(used, reference=None) if result.matched_reference is None else used
        notes = [note for upload in (self.photo, used.reference, used.psf) if upload for note in upload.notes]
        return {
            "id": outcome.id,
            "reduction": outcome.reduction,
            "choices": choices.as_json(),
            "used": used.as_json(),
            "confidence": result.confidence,
            "kernel": outcome.kernel,
            "warnings": notes + result.warnings,
            "command": choices.command(self.photo.name),
        }

    def _tile(self, tile: Choices, shown: Outcome | None) -> dict[str, Any]:
        found = self._found(tile)
        return {
            "method": tile.method,
            "candidate": tile.candidate,
            "seconds": found and found.seconds,
            "is_queued": tile in self.compared,
            "is_shown": shown is not None and shown.choices.used() == tile,
            "crop": self._answers.get(Step("crop", tile, self.crop)),
        }

    def _found(self, choices: Choices) -> Found | None:
        return self._answers.get(_estimation(choices))

    def _candidates(self) -> list[Choices]:
        found = self._found(self.choices)
        count = 1 + len(found.estimate.candidates) if found and found.estimate.candidates else 0
        return [replace(self.choices.used(), candidate=index) for index in range(count)]

    def _rivals(self) -> list[Choices]:
        blind = replace(self.choices, kernel=None, psf=None, candidate=0)
        return [replace(blind, method=method).used() for method in METHODS]

    def _methods(self) -> list[Choices]:
        """A comparison holds as long as the choices that it shares do."""
        return self.compared if set(self.compared) <= set(self._rivals()) else []

    def _steps(self) -> Iterator[Step]:
        """All that the state calls for, the most urgent first."""
        if self.is_restoring:
            width, height = (self.choices.part or self.size)[-2:]
            if width * height > _LARGE_PIXELS:
                yield Step("draft", self.choices)
            if self.choices.is_blind:
                yield _estimation(self.choices)
            yield Step("restore", self.choices)
        if self.trial:
            yield Step("crop", self.trial, self.crop)
        for tile in sorted(self._methods() + self._candidates(), key=lambda tile: not self._found(tile)):
            yield _estimation(tile)
            yield Step("crop", tile, self.crop)

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._lock:
            self.is_paused, self.error = False, None
            yield
            self._schedule()

    def _schedule(self) -> None:
        steps = list(self._steps())
        references = (None, self.choices.reference, self.outcome and self.outcome.choices.reference)
        # Estimates are small and slow to make, so they stay. A reference's is as large as the photo.
        self._answers = {
            step: answer
            for step, answer in self._answers.items()
            if step in steps or (step.kind == "estimate" and step.choices.reference in references)
        }
        step = None if self.is_paused else next((step for step in steps if step not in self._answers), None)
        if job := self._job:
            # A crop may end, or else a slider would show nothing as long as it moves.
            if step is not None and (step == job.step or step.kind == job.step.kind == "crop"):
                return
            job.is_cancelled = True
        self._job = None if step is None else Job(step)
        if self._job:
            self.worker.submit(self._run, self._job, self._found(self._job.step.choices))

    def _run(self, job: Job, found: Found | None) -> None:
        (kind, choices, crop), error = job.step, None
        answer: Any = None
        try:
            with suppress(Cancelled), torch.no_grad(), job:
                job.fraction = 0.0
                if kind == "estimate":
                    answer = self.renderer.estimate(choices, job.report)
                elif kind == "crop":
                    answer = self.renderer.crop(choices, found, crop)
                else:
                    answer = self.renderer.restore(choices, found, job.report, kind == "draft")
        except Exception as failure:  # whatever went wrong, the page goes on
            error = explained(failure)
        with self._lock:
            if not job.is_cancelled:
                self._job = None
                self._take(job.step, answer, error)
                self._schedule()

    def _take(self, step: Step, answer: Any, error: str | None) -> None:
        if error is None or step.kind == "draft":  # the full result may do where its draft could not
            self._answers[step] = answer
            if step.kind == "restore":
                self.outcome, self.is_restoring = answer, False
            elif step.kind == "crop" and step.choices.kernel:
                self.preview = answer["picture"]
        elif step.kind == "estimate" and not self.is_restoring:
            self.compared.remove(step.choices)
            self.error = f"the method {step.choices.method} failed: {error}"
        else:
            self.cancel()
            self.error = error


def _estimation(choices: Choices) -> Step:
    return Step("estimate", replace(choices.used(), candidate=0))
