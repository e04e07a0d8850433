"""Which photos or pairs a run uses, and which of them it holds out."""

import math
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import TypeVar

import torch
from torch import Tensor
from torch.nn import functional as F

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_READERS = 4
_SAME_VIEW = 0.6  # the correlation between the thumbnails of neighbouring frames of a video


def read_usable(
    items: Mapping[str, Item], read: Callable[[Item], Answer], skipped: Sequence[str]
) -> tuple[dict[str, Answer], dict[str, str]]:
    """What `read` makes of each named item, and why it refuses the others.

    Those that a checkpoint has `skipped` stay out, so that a run can go on after they are repaired.
    """
    reasons = {name: f"{name}, as when this run began" for name in skipped}
    with ThreadPoolExecutor(_READERS) as pool:
        jobs = {name: pool.submit(read, item) for name, item in items.items() if name not in reasons}
        answers = {}
        try:
            for name, job in jobs.items():
                if isinstance(error := job.exception(), ValueError | OSError):
                    reasons[name] = str(error)
                else:
                    answers[name] = job.result()
        finally:
            pool.shutdown(cancel_futures=True)  # or else Ctrl-C waits for all the rest
    return answers, reasons


def series_of(file: Path) -> tuple[Path, str]:
    """The same for a video's frames: their folder, and their name less its last number."""
    return file.parent, re.sub(r"\d+(?=\D*$)", "", file.stem)


def clips_of(photos: Mapping[Path, Tensor]) -> list[Hashable]:
    """A camera numbers unrelated photos too, so a series counts as one clip only if neighbours look alike."""
    series: dict[Hashable, list[Tensor]] = {}
    for file, photo in photos.items():
        thumbnail = F.adaptive_avg_pool2d(photo.float().mean(0, keepdim=True), 12).flatten()
        series.setdefault(series_of(file), []).append(F.normalize(thumbnail - thumbnail.mean(), dim=0))
    videos = {
        name
        for name, frames in series.items()
        if len(frames) > 1 and median(float(torch.dot(*both)) for both in pairwise(frames)) > _SAME_VIEW
    }
    return [series_of(file) if series_of(file) in videos else file for file in photos]


def hold_out(items: Sequence[Item], clips: Sequence[Hashable], every: int) -> tuple[list[Item], list[Item]]:
    """Those to train on, and every `every`-th clip to validate on. Of a single clip, that is its start."""
    members: dict[Hashable, list[int]] = {}
    for index, clip in enumerate(clips):
        members.setdefault(clip, []).append(index)
    groups = list(members.values())
    held = {index for group in groups[::every] for index in group}
    if len(groups) == 1:
        held = set(range(math.ceil(len(items) / every)))
    elif 2 * len(held) > len(items):
        held = set(sorted(groups, key=len)[0])
    return [item for index, item in enumerate(items) if index not in held], [items[i] for i in sorted(held)]
