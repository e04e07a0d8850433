"""CUDA graphs against the same GPU without them."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import torch
from torch import Tensor

from deblur_torch import api
from deblur_torch.graphs import GraphCache, cuda_graphs, release_gpu_memory
from deblur_torch.methods import Level, State
from deblur_torch.methods.steps.l0 import L0Step
from deblur_torch.ops.overlap import similarity

from .comparison import LEEWAY, UNRELATED, Check, Outcome, Work, shaken, timed

IDENTICAL = 0.99
# These have no loop that a graph can hold, or none where FAISS has a GPU.
_NEVER_REPLAYED = ("method=auto", "method=learned", "method=michaeli", "method=yu", "method=hacohen")

Schedule = Callable[[Work, Sequence[Tensor], GraphCache], list[Tensor]]
Rows = dict[str, Callable[[], Outcome]]


def in_turn(work: Work, photos: Sequence[Tensor], cache: GraphCache) -> list[Tensor]:
    with cuda_graphs(cache):
        return [work(photo).cpu() for photo in photos]


def on_own_stream(work: Work, photos: Sequence[Tensor], cache: GraphCache) -> list[Tensor]:
    with torch.cuda.stream(torch.cuda.Stream(photos[0].device)):
        return in_turn(work, photos, cache)


def in_two_threads(work: Work, photos: Sequence[Tensor], cache: GraphCache) -> list[Tensor]:
    halves = photos[: len(photos) // 2], photos[len(photos) // 2 :]
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda half: on_own_stream(work, half, cache), halves)
    return first + second


def with_plans_cleared(work: Work, photos: Sequence[Tensor], cache: GraphCache) -> list[Tensor]:
    found = in_turn(work, photos[:-1], cache)
    torch.backends.cuda.cufft_plan_cache[photos[0].device].clear()
    return found + in_turn(work, photos[-1:], cache)


def with_memory_full(work: Work, photos: Sequence[Tensor], cache: GraphCache) -> list[Tensor]:
    """With a quarter more than the last photo needs without graphs, and a second try as the command has."""
    release_gpu_memory()
    torch.cuda.reset_peak_memory_stats()
    work(photos[-1])
    share = 1.25 * torch.cuda.max_memory_reserved() / torch.cuda.mem_get_info()[1]
    torch.cuda.set_per_process_memory_fraction(min(1.0, share))
    try:
        found: list[Tensor] = []
        for photo in photos:
            try:
                found += in_turn(work, [photo], cache)
                continue
            except torch.OutOfMemoryError:
                pass
            release_gpu_memory()
            found.append(work(photo).cpu())
        return found
    finally:
        torch.cuda.set_per_process_memory_fraction(1.0)


class Saboteur(L0Step):
    """Breaks its own capture, by taking more memory than there is or by waiting for the GPU."""

    capturable = True
    takes_bytes = 0

    def forward(self, level: Level, state: State) -> Tensor:
        if torch.cuda.is_current_stream_capturing() and self.takes_bytes:
            torch.empty(self.takes_bytes, dtype=torch.uint8, device=state.kernel.device)
        elif torch.cuda.is_current_stream_capturing():
            state.kernel.sum().item()
        return super().forward(level, state)


def compare_graphs(
    work: Work, photos: Sequence[Tensor], schedule: Schedule = in_turn, outcome: str = "replayed"
) -> Outcome:
    """Each of `photos` must get the kernel that it gets without graphs, and some loop the `outcome`."""
    plain = {photo: timed(work, photo)[0] for photo in dict.fromkeys(photos)}
    again, plain_seconds = timed(work, photos[-1])
    cache = GraphCache()
    found = schedule(work, photos, cache)
    with cuda_graphs(cache):
        seconds = timed(work, photos[-1])[1]
    release_gpu_memory()
    score = min(float(similarity(one, plain[photo]).min()) for one, photo in zip(found, photos, strict=True))
    repeats = float(similarity(again, plain[photos[-1]]).min())  # a GPU's sums may differ from run to run
    passed = score >= (IDENTICAL if repeats > 1 - 1e-4 else max(repeats - LEEWAY, UNRELATED))
    # Where runs differ that much, the captured photo's kernel could pass for another's.
    stale = float(similarity(found[-1], plain[photos[0]]).min()) > max(score, IDENTICAL)
    reasons = "; ".join(f"{reason}: {count}" for reason, count in cache.outcomes.items())
    may_fail = "failed" in outcome or schedule is with_memory_full
    passed = passed and not stale and outcome in reasons and (may_fail or "failed" not in reasons)
    return Outcome(passed, f"similarity {score:.3f}; {reasons}", plain_seconds, seconds)


def method_rows(methods: Mapping[str, Check], side: int, device: torch.device) -> Rows:
    """On other photos than the captured one."""

    def row(name: str) -> Outcome:
        first, *others = (shaken(side, 15, seed)[0].to(device) for seed in range(3))
        outcome = "" if name in _NEVER_REPLAYED else "replayed"
        return compare_graphs(methods[name].work, [first, first, *others], outcome=outcome)

    return {f"graphs: {name}": partial(row, name) for name in methods}


def stress_rows(device: torch.device, shapes: int, **settings: Any) -> Rows:
    """On small photos, by `l0` with these `settings`."""

    def photos(count: int, seeds: Sequence[int]) -> list[Tensor]:
        sides = range(64, 64 + count)
        made = {(side, seed): shaken(side, 7, seed)[0].to(device) for side in sides for seed in set(seeds)}
        return [made[side, seed] for seed in seeds for side in sides]

    def sabotaged(takes_bytes: int) -> Work:
        method: Any = api.build_method("l0", kernel_size=9, **settings)
        method.image_step.__class__, method.image_step.takes_bytes = Saboteur, takes_bytes
        return method

    l0, few = api.build_method("l0", kernel_size=9, **settings), partial(photos, 1, (0, 0, 1))
    too_much, failed = 2 * torch.cuda.mem_get_info()[1], "a capture failed"
    rows = {
        f"{shapes} shapes": lambda: compare_graphs(l0, photos(shapes, (0, 0, 1))),
        "two threads": lambda: compare_graphs(l0, photos(1, (0,) * shapes + (1,) * shapes), in_two_threads),
        "cuFFT's plans cleared": lambda: compare_graphs(l0, few(), with_plans_cleared),
        "memory full": lambda: compare_graphs(l0, photos(1 + shapes // 8, (0, 0, 1)), with_memory_full, ""),
        "no memory in a capture": lambda: compare_graphs(
            sabotaged(too_much), few(), outcome=f"{failed}: CUDA out of"
        ),
        "a wait in a capture": lambda: compare_graphs(sabotaged(0), few(), outcome=failed),
        "after all that": lambda: compare_graphs(l0, few()),
    }
    return {f"graphs: {name}": row for name, row in rows.items()}
