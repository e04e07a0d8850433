"""Compare a GPU's results and times with the CPU's, as a table to paste into a bug report.

    python scripts/check_gpu.py [--device cuda:1]

Blind methods amplify rounding, so their kernels are compared by shape, and one that differs is held
against what a change the size of rounding does on the CPU. The exit is non-zero if any row fails.
"""

import argparse
import platform
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

sys.path.insert(0, str(Path(__file__).parents[1]))

from deblur_torch import api
from deblur_torch.evaluation.alignment import psnr
from deblur_torch.evaluation.synthetic import camera_shake, sample_photo, shake
from deblur_torch.ops.overlap import similarity
from deblur_torch.search.faiss_search import faiss_has_gpu

METHODS = ("auto", "l0", "michaeli", "yu", "goldstein", "hacohen")
SOLVERS = ("wiener", "hyper_laplacian", "tv_l1", "sparse", "epll", "learned", "richardson_lucy", "auto")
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
        score = float(similarity(found, expected))
        agreement, passed = f"similarity {score:.3f}", score >= LEAST_SIMILARITY
        if not passed:
            rounding = ROUNDING * torch.randn(image.shape, generator=torch.Generator().manual_seed(0))
            own = float(similarity(work(image + rounding), expected))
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--side", type=int, default=512, help="of the test photo")
    parser.add_argument("--repeats", type=int, default=2, help="runs of each row; the last is timed")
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

    def kernel_by(method: str, blurred: Tensor) -> Tensor:
        return api.estimate(
            blurred, method, kernel_size=21, reference=sharp if method == "hacohen" else None
        ).kernel

    rows = {f"nonblind={name}": partial(api.deconvolve, kernel=kernel, nonblind=name) for name in SOLVERS}
    rows |= {f"method={name}": partial(kernel_by, name) for name in METHODS}
    results = [compare(name, work, image, device, max(1, arguments.repeats)) for name, work in rows.items()]
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
