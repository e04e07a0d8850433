"""Compare a GPU's results and times with the CPU's, as a table to paste into a bug report.

    python scripts/check_gpu.py [--device cuda:1]

On CUDA a second table holds graphs against the same GPU without them: on other photos than the captured
one, over many shapes, from two threads, with memory full, and after a failed capture.

Blind methods amplify rounding, so their kernels are compared by shape, and one that differs is held
against what a change the size of rounding does on the CPU. The exit is non-zero if any row fails.
"""

import argparse
import platform
import re
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

sys.path.insert(0, str(Path(__file__).parents[1]))

from deblur_torch import api
from deblur_torch.allocator import keep_temporaries
from deblur_torch.blur import Rotation
from deblur_torch.correspondence.mapping import rescale
from deblur_torch.evaluation.alignment import psnr
from deblur_torch.graphs import GraphCache, cuda_graphs, release_gpu_memory
from deblur_torch.methods import Level, State
from deblur_torch.methods.steps.l0 import L0Step
from deblur_torch.ops.overlap import similarity
from deblur_torch.search.faiss_search import faiss_has_gpu
from deblur_torch.simulate import camera_shake, sample_photo, shake

METHODS = ("auto", "l0", "michaeli", "yu", "goldstein", "hacohen")
SOLVERS = ("wiener", "hyper_laplacian", "tv_l1", "sparse", "epll", "learned", "pnp", "richardson_lucy")
SOLVERS += ("clipped", "auto")  # type: ignore[assignment]
LEAST_SIMILARITY, LEAST_PSNR = 0.85, 50.0
ROUNDING, LEEWAY = 1e-7, 0.1
UNRELATED = 0.65  # two kernels less alike than this never pass
IDENTICAL = 0.99

Work = Callable[[Tensor], Tensor]
Schedule = Callable[[Work, Sequence[Tensor], GraphCache], list[Tensor]]


def timed(work: Work, image: Tensor, repeats: int) -> tuple[Tensor, float]:
    """The last of `repeats` runs. Copying the result back waits for the device."""
    for _ in range(repeats):
        started = time.perf_counter()
        result = work(image).cpu()
    return result, time.perf_counter() - started


def compare(name: str, work: Work, image: Tensor, device: torch.device, repeats: int) -> bool:
    expected, cpu_seconds = timed(work, image, repeats)
    try:
        found, seconds = timed(work, image.to(device), repeats)
    except Exception as error:  # whatever it is, it belongs in the report
        cause = str(error).partition("\n")[0]
        print(f"| {name} | {cpu_seconds:.2f} | | {type(error).__name__}: {cause} | FAIL |")
        return False
    if name.startswith("method"):
        score = float(similarity(found, expected).mean())
        agreement, passed = f"similarity {score:.3f}", score >= LEAST_SIMILARITY
        if not passed:
            rounding = ROUNDING * torch.randn(image.shape, generator=torch.Generator().manual_seed(0))
            own = float(similarity(work(image + rounding), expected).mean())
            agreement, passed = (
                f"{agreement}; rounding alone gives {own:.3f}",
                score >= max(own - LEEWAY, UNRELATED),
            )
    else:
        score = psnr(float((found - expected).square().mean()) + 1e-15)
        agreement, passed = f"{score:.0f} dB", score >= LEAST_PSNR
    print(
        f"| {name} | {cpu_seconds:.2f} | {seconds:.2f} | {agreement} | {'ok' if passed else 'FAIL'} |",
        flush=True,
    )
    return passed


def checks(sharp: Tensor, kernel: Tensor) -> dict[str, Work]:
    """Each row's work on a blurred image: kernels from those named for a method, and otherwise a picture."""

    def kernel_by(method: str, blurred: Tensor, **settings: Any) -> Tensor:
        reference = sharp if method == "hacohen" else None
        return api.estimate(blurred, method, kernel_size=21, reference=reference, **settings).kernel

    def under_rotation(blurred: Tensor) -> Tensor:
        turns = torch.linspace(-1, 1, 9)[:, None] * torch.tensor([0.0, 0.005, 0.02])
        shape = blurred.shape[-2], blurred.shape[-1]
        return api.deconvolve(blurred, Rotation(torch.full((1, 9), 1 / 9), turns, 500.0, shape))

    def under_autocast(blurred: Tensor) -> Tensor:
        with torch.autocast(blurred.device.type, enabled=blurred.is_cuda):
            return api.deconvolve(blurred, kernel, "wiener")

    def gradient(blurred: Tensor) -> Tensor:
        own = blurred.clone().requires_grad_()
        return torch.autograd.grad(api.deconvolve(own, kernel, "wiener").square().sum(), own)[0]

    def letterboxed(blurred: Tensor) -> Tensor:
        return api.deconvolve(torch.nn.functional.pad(blurred, (0, 0, 20, 20)), kernel, "wiener")

    rows: dict[str, Work] = {
        f"nonblind={name}": partial(api.deconvolve, kernel=kernel, nonblind=name) for name in SOLVERS
    }
    rows |= {"a rotation": under_rotation, "autocast": under_autocast, "a gradient": gradient}
    rows |= {"a letterbox": letterboxed, "a large reduction": lambda x: rescale(x.repeat(1, 1, 8, 8), (8, 8))}
    rows |= {f"method={name}": partial(kernel_by, name) for name in METHODS}
    rows["method=michaeli search=tree"] = partial(kernel_by, "michaeli", search="tree")
    rows["method=l0 blur=rotation"] = partial(kernel_by, "l0", blur="rotation")
    rows["method=l0, a batch of 4"] = lambda x: kernel_by(
        "l0", torch.cat([x, x.flip(2), x.flip(3), x.flip(2, 3)])
    )
    return rows


def shaken(side: int, size: int, seed: int) -> tuple[Tensor, Tensor, Tensor]:
    """A blurred batch of one, the sharp photo, and a kernel that `seed` chooses."""
    generator, sharp = torch.Generator().manual_seed(seed), sample_photo("astronaut")[:, :side, :side]
    kernel = camera_shake(size, generator)
    return shake(sharp, kernel, 0.01, generator)[0][None], sharp, kernel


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
    name: str, work: Work, photos: Sequence[Tensor], schedule: Schedule = in_turn, outcome: str = "replayed"
) -> bool:
    """Each of `photos` must get the kernel that it gets without graphs, and some loop the `outcome`."""
    plain = {photo: timed(work, photo, 1)[0] for photo in dict.fromkeys(photos)}
    again, plain_seconds = timed(work, photos[-1], 1)
    cache = GraphCache()
    try:
        found = schedule(work, photos, cache)
        with cuda_graphs(cache):
            seconds = timed(work, photos[-1], 1)[1]
        release_gpu_memory()
    except Exception as error:
        cause = str(error).partition("\n")[0]
        print(f"| {name} | {plain_seconds:.2f} | | | {type(error).__name__}: {cause} | FAIL |")
        return False
    score = min(float(similarity(one, plain[photo]).min()) for one, photo in zip(found, photos, strict=True))
    repeats = float(similarity(again, plain[photos[-1]]).min())  # a GPU's sums may differ from run to run
    passed = score >= (IDENTICAL if repeats > 1 - 1e-4 else max(repeats - LEEWAY, UNRELATED))
    # Where runs differ that much, the captured photo's kernel could pass for another's.
    stale = float(similarity(found[-1], plain[photos[0]]).min()) > max(score, IDENTICAL)
    reasons = "; ".join(f"{reason}: {count}" for reason, count in cache.outcomes.items())
    may_fail = "failed" in outcome or schedule is with_memory_full
    passed = passed and not stale and outcome in reasons and (may_fail or "failed" not in reasons)
    verdict = "ok" if passed else "FAIL"
    print(
        f"| {name} | {plain_seconds:.2f} | {seconds:.2f} | {score:.3f} | {reasons} | {verdict} |", flush=True
    )
    return passed


def stress_graphs(device: torch.device, shapes: int, **settings: Any) -> list[bool]:
    """On small photos, by `l0` with these `settings`."""

    def photos(count: int, seeds: Sequence[int]) -> list[Tensor]:
        sides = range(64, 64 + count)
        made = {(side, seed): shaken(side, 7, seed)[0].to(device) for side in sides for seed in set(seeds)}
        return [made[side, seed] for seed in seeds for side in sides]

    def sabotaged(takes_bytes: int) -> Work:
        method: Any = api.build_method("l0", kernel_size=9, **settings)
        method.image_step.__class__, method.image_step.takes_bytes = Saboteur, takes_bytes
        return method

    l0, few = api.build_method("l0", kernel_size=9, **settings), photos(1, (0, 0, 1))
    too_much, failed = 2 * torch.cuda.mem_get_info()[1], "a capture failed"
    return [
        compare_graphs(f"{shapes} shapes", l0, photos(shapes, (0, 0, 1))),
        compare_graphs("two threads", l0, photos(1, (0,) * shapes + (1,) * shapes), in_two_threads),
        compare_graphs("cuFFT's plans cleared", l0, few, with_plans_cleared),
        compare_graphs("memory full", l0, photos(1 + shapes // 8, (0, 0, 1)), with_memory_full, outcome=""),
        compare_graphs("no memory in a capture", sabotaged(too_much), few, outcome=f"{failed}: CUDA out of"),
        compare_graphs("a wait in a capture", sabotaged(0), few, outcome=failed),
        compare_graphs("after all that", l0, few),
    ]


def main() -> None:
    keep_temporaries()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--side", type=int, default=512, help="of the test photo")
    parser.add_argument("--repeats", type=int, default=2, help="runs of each row; the last is timed")
    parser.add_argument("--only", default="", help="a regular expression: run the rows that it matches")
    parser.add_argument("--shapes", type=int, default=60, help="for the graphs' stress tests; 0 skips them")
    arguments = parser.parse_args()
    try:
        device = torch.zeros(1, device=arguments.device).device
    except (RuntimeError, AssertionError) as error:
        sys.exit(f"error: no device {arguments.device}: {str(error).splitlines()[0]}")
    image, sharp, kernel = shaken(arguments.side, 15, 0)
    model = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    print(f"{model}; torch {torch.__version__}; FAISS on a GPU: {faiss_has_gpu()}; {platform.platform()}\n")
    print(f"| | CPU s | {device} s | agreement | |\n| --- | ---: | ---: | --- | --- |")

    every = checks(sharp, kernel)
    rows = {name: work for name, work in every.items() if re.search(arguments.only, name)}
    results = [compare(name, work, image, device, max(1, arguments.repeats)) for name, work in rows.items()]
    if device.type == "cuda":
        torch.cuda.set_device(device)
        print(
            "\n| | graphs off, s | on, s | similarity | loops | |\n| --- | ---: | ---: | ---: | --- | --- |"
        )
        first, *others = (shaken(arguments.side, 15, seed)[0].to(device) for seed in range(3))
        for name in (name for name in rows if name.startswith("method")):
            # These have no loop that a graph can hold, or none where FAISS has a GPU.
            outcome = "" if name in ("method=michaeli", "method=yu", "method=hacohen") else "replayed"
            results.append(compare_graphs(name, rows[name], [first, first, *others], outcome=outcome))
        results += stress_graphs(device, arguments.shapes) if arguments.shapes > 0 else []
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
