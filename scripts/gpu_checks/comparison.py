"""Running one piece of work on the CPU and on a device, and judging whether the two agree."""

import time
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from deblur_torch.evaluation.alignment import psnr
from deblur_torch.ops.overlap import similarity
from deblur_torch.simulate import camera_shake, sample_photo, shake

MIN_SIMILARITY = 0.85
ROUNDING, LEEWAY = 1e-7, 0.1
UNRELATED = 0.65  # two kernels less alike than this never pass

Work = Callable[[Tensor], Tensor]
"""From a blurred photo, which also names the device, to a result."""

Judge = Callable[[Tensor, Tensor, Callable[[], Tensor]], tuple[str, bool]]
"""Of the device's result, the CPU's, and a function for the CPU's after a change the size of rounding."""


class Outcome(NamedTuple):
    passed: bool
    agreement: str
    baseline_seconds: float | None = None
    seconds: float | None = None


class Check(NamedTuple):
    work: Work
    judge: Judge
    warms_up: bool = True  # whether the device runs it more than once
    prepare: Callable[[], object] = lambda: None  # what is not timed

    def run(self, image: Tensor, device: torch.device, repeats: int) -> Outcome:
        self.prepare()
        expected, cpu_seconds = timed(self.work, image)
        found, seconds = timed(self.work, image.to(device), repeats if self.warms_up else 1)
        rounding = ROUNDING * torch.randn(image.shape, generator=torch.Generator().manual_seed(0))
        agreement, passed = self.judge(found, expected, lambda: self.work(image + rounding))
        return Outcome(passed, agreement, cpu_seconds, seconds)


def timed(work: Work, image: Tensor, repeats: int = 1) -> tuple[Tensor, float]:
    """The last of `repeats` runs. Copying the result back waits for the device."""
    for _ in range(repeats):
        started = time.perf_counter()
        result = work(image).detach().cpu()
    return result, time.perf_counter() - started


def same_values(decibels: float = 50.0) -> Judge:
    def judge(found: Tensor, expected: Tensor, _: object) -> tuple[str, bool]:
        score = psnr(float((found - expected).square().mean()) + 1e-15)
        return f"{score:.0f} dB", score >= decibels and bool(found.isfinite().all())

    return judge


def same_kernels(found: Tensor, expected: Tensor, after_rounding: Callable[[], Tensor]) -> tuple[str, bool]:
    """Blind methods amplify rounding, so a kernel that differs is held against what rounding alone does."""
    if (score := float(similarity(found, expected).mean())) >= MIN_SIMILARITY:
        return f"similarity {score:.3f}", True
    own = float(similarity(after_rounding(), expected).mean())
    return f"similarity {score:.3f}; rounding alone gives {own:.3f}", score >= max(own - LEEWAY, UNRELATED)


def shaken(side: int, size: int, seed: int) -> tuple[Tensor, Tensor, Tensor]:
    """A blurred batch of one, the sharp photo, and a kernel that `seed` chooses."""
    generator, sharp = torch.Generator().manual_seed(seed), sample_photo("astronaut")[:, :side, :side]
    kernel = camera_shake(size, generator)
    return shake(sharp, kernel, 0.01, generator)[0][None], sharp, kernel
