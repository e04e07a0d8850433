"""The non-blind solvers with the true kernel: mean PSNR, borders, and the cost of estimating the noise.

python -m experiments.solvers data/sun/quick.csv
"""

import statistics
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from skimage import restoration
from torch import Tensor

from deblur_torch import build_nonblind, deconvolve
from deblur_torch.evaluation.alignment import aligned_psnr, psnr
from deblur_torch.simulate import shake
from experiments.ablation import Cases, border_of, print_row, print_tables

Restore = Callable[[Tensor, Tensor], Tensor]
SOLVERS = (
    "wiener",
    "hyper_laplacian",
    "tv_l1",
    "levin",
    "sparse",
    "epll",
    "richardson_lucy",
    "pnp",
    "learned",
    "auto",
)
CROP, RIM = (300, 400), 20


def ours(name: str) -> Restore:
    return partial(deconvolve, nonblind=build_nonblind(name))


def theirs(function: Callable[..., np.ndarray], setting: float) -> Restore:
    """scikit-image's solver, helped by mirrored borders."""

    def restore(image: Tensor, kernel: Tensor) -> Tensor:
        padded = np.pad(image[0].numpy(), 64, "symmetric")
        return torch.from_numpy(function(padded, kernel.numpy(), setting)[None, 64:-64, 64:-64]).float()

    return restore


def mean_psnr(restore: Restore, cases: Cases) -> float:
    return statistics.mean(
        aligned_psnr(restore(sample.blurred, sample.true_kernel), sample.true_image, border_of(case, sample))
        for case, sample in cases
    )


def quality(cases: Cases) -> None:
    print_row("solver", "PSNR", heading=True)
    for name in SOLVERS:
        print_row(name, mean_psnr(ours(name), cases))


def baselines(cases: Cases) -> None:
    print_row("solver", "PSNR", heading=True)
    print_row("auto", mean_psnr(ours("auto"), cases))
    trials = (
        (restoration.wiener, (0.002, 0.005, 0.012, 0.03)),
        (restoration.richardson_lucy, (10, 16, 25, 40)),
    )
    for function, settings in trials:
        scores = {setting: mean_psnr(theirs(function, setting), cases) for setting in settings}
        best = max(scores, key=scores.__getitem__)
        print_row(f"scikit-image {function.__name__}, at {best} (best of {settings})", scores[best])


def borders(cases: Cases) -> None:
    print_row("solver", f"dB lost in the outer {RIM} px of a crop", heading=True)
    rim = torch.ones(CROP, dtype=torch.bool)
    rim[RIM:-RIM, RIM:-RIM] = False
    for name in ("sparse", "learned", "auto"):
        restore, losses = ours(name), []
        for _, sample in cases:
            top, left = (
                (side - part) // 2 for side, part in zip(sample.true_image.shape[1:], CROP, strict=True)
            )
            part = (..., slice(top, top + CROP[0]), slice(left, left + CROP[1]))
            results = (
                restore(sample.blurred, sample.true_kernel)[part],
                restore(sample.blurred[part], sample.true_kernel),
            )
            whole, alone = (
                psnr(float((result - sample.true_image[part])[0][rim].square().mean())) for result in results
            )
            losses.append(whole - alone)
        print_row(name, statistics.mean(losses))


def noise(cases: Cases) -> None:
    levels = (0.005, 0.01, 0.04)
    print_row("dB lost by noise=auto", *(f"σ = {level:.1%}" for level in levels), heading=True)
    for name in (name for name in SOLVERS if name != "levin"):
        solver, generator, row = build_nonblind(name), torch.Generator().manual_seed(0), []
        for level in levels:
            losses = []
            for _, sample in cases:
                blurred, sharp = shake(
                    sample.true_image[:, -CROP[0] :, : CROP[1]], sample.true_kernel, level, generator
                )
                told, guessed = (
                    deconvolve(blurred, sample.true_kernel, solver, noise=n) for n in (level, "auto")
                )
                losses.append(aligned_psnr(told, sharp, RIM) - aligned_psnr(guessed, sharp, RIM))
            row.append(statistics.mean(losses))
        print_row(name, *row)


def main() -> None:
    tables = {"quality": quality, "baselines": baselines, "borders": borders, "noise": noise}
    print_tables(tables, "--tables", __doc__)


if __name__ == "__main__":
    main()
