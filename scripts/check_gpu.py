"""Compare a GPU's results and times with the CPU's, as a table to paste into a bug report.

    python scripts/check_gpu.py [--device cuda:1]

Blind methods amplify rounding, so their kernels are compared by shape, and one that differs is held
against what a change the size of rounding does on the CPU. The exit is non-zero if any row fails.
"""

import argparse
import platform
import re
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

sys.path.insert(0, str(Path(__file__).parents[1]))

from deblur_torch import api
from deblur_torch.blur import Rotation
from deblur_torch.correspondence.mapping import rescale
from deblur_torch.evaluation.alignment import psnr
from deblur_torch.evaluation.synthetic import camera_shake, sample_photo, shake
from deblur_torch.graphs import GraphCache, cuda_graphs, graph_outcomes
from deblur_torch.ops.overlap import similarity
from deblur_torch.search.faiss_search import faiss_has_gpu

METHODS = ("auto", "l0", "michaeli", "yu", "goldstein", "hacohen")
SOLVERS = ("wiener", "hyper_laplacian", "tv_l1", "sparse", "epll", "learned", "pnp", "richardson_lucy")
SOLVERS += ("clipped", "auto")  # type: ignore[assignment]
LEAST_SIMILARITY, LEAST_PSNR = 0.85, 50.0
ROUNDING, LEEWAY = 1e-7, 0.1
UNRELATED = 0.65  # two kernels less alike than this never pass


def timed(work: Callable[[Tensor], Tensor], image: Tensor, repeats: int) -> tuple[Tensor, float]:
    """The last of `repeats` runs. Copying the result back waits for the device."""
    for _ in range(repeats):
        started = time.perf_counter()
        result = work(image).cpu()
    return result, time.perf_counter() - started


def compare(
    name: str, work: Callable[[Tensor], Tensor], image: Tensor, device: torch.device, repeats: int
) -> bool:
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


def compare_graphs(name: str, work: Callable[[Tensor], Tensor], image: Tensor) -> bool:
    """The third run is the first that only replays."""
    with cuda_graphs(False):
        expected, plain = timed(work, image, 2)
    with cuda_graphs(GraphCache()):
        found, seconds = timed(work, image, 3)
        outcomes = graph_outcomes()
    score = float(similarity(found, expected).mean())
    passed = score >= UNRELATED and not any("failed" in reason for reason in outcomes)
    told = "; ".join(f"{reason}: {count}" for reason, count in outcomes.items())
    print(f"| {name} | {plain:.2f} | {seconds:.2f} | {score:.3f} | {told} | {'ok' if passed else 'FAIL'} |")
    return passed


def checks(sharp: Tensor, kernel: Tensor) -> dict[str, Callable[[Tensor], Tensor]]:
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

    rows: dict[str, Callable[[Tensor], Tensor]] = {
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--side", type=int, default=512, help="of the test photo")
    parser.add_argument("--repeats", type=int, default=2, help="runs of each row; the last is timed")
    parser.add_argument("--only", default="", help="a regular expression: run the rows that it matches")
    arguments = parser.parse_args()
    try:
        device = torch.zeros(1, device=arguments.device).device
    except (RuntimeError, AssertionError) as error:
        sys.exit(f"error: no device {arguments.device}: {str(error).splitlines()[0]}")
    generator, sharp = (
        torch.Generator().manual_seed(0),
        sample_photo("astronaut")[:, : arguments.side, : arguments.side],
    )
    kernel = camera_shake(15, generator)
    image = shake(sharp, kernel, 0.01, generator)[0][None]
    model = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    print(f"{model}; torch {torch.__version__}; FAISS on a GPU: {faiss_has_gpu()}; {platform.platform()}\n")
    print(f"| | CPU s | {device} s | agreement | |\n| --- | ---: | ---: | --- | --- |")

    every = checks(sharp, kernel)
    rows = {name: work for name, work in every.items() if re.search(arguments.only, name)}
    results = [compare(name, work, image, device, max(1, arguments.repeats)) for name, work in rows.items()]
    if device.type == "cuda":
        print(
            "\n| | graphs off, s | on, s | similarity | loops | |\n| --- | ---: | ---: | ---: | --- | --- |"
        )
        looping = (name for name in rows if name.startswith("method"))
        results += [compare_graphs(name, rows[name], image.to(device)) for name in looping]
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
