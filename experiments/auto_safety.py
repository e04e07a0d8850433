"""`method=auto` on sharp photos, under heavy noise, and whether its confidence predicts its error.

python -m experiments.auto_safety data/sun/quick.csv --checks sharp noise
python -m experiments.auto_safety data/levin/cases.csv --checks confidence
"""

import statistics

import torch

from deblur_torch import build_method, deblur, deconvolve
from deblur_torch.evaluation.alignment import aligned_psnr, psnr
from deblur_torch.ops.noise import estimate_noise
from experiments.ablation import Cases, border_of, print_row, print_tables, ratio_scorer

HEAVY_NOISE = 0.05


def sharp_photos(cases: Cases) -> None:
    changes = [float((deblur(sample.sharp).image - sample.sharp).square().mean()) for _, sample in cases]
    print(f"{changes.count(0.0)} of {len(cases)} sharp photos came back unchanged")
    if max(changes):
        print(f"the most changed is {psnr(max(changes)):.1f} dB from its input")


def heavy_noise(cases: Cases) -> None:
    generator, blind, known = torch.Generator().manual_seed(0), [], []
    for case, sample in cases:
        more = max(0.0, HEAVY_NOISE**2 - float(estimate_noise(sample.blurred[None])) ** 2) ** 0.5
        noisy = (sample.blurred + more * torch.randn(sample.blurred.shape, generator=generator)).clamp(0, 1)
        blind.append(aligned_psnr(deblur(noisy).image, sample.sharp, border_of(case, sample), reach=10))
        known.append(aligned_psnr(deconvolve(noisy, sample.true_kernel), sample.sharp, border_of(case, sample)))
    print(f"5% noise: {statistics.mean(blind):.2f} dB blind, {statistics.mean(known):.2f} with the kernel")


def confidence(cases: Cases) -> None:
    """`auto` seldom fails, so other methods' kernels are rated too."""
    auto, rated = build_method("auto", **{"verdict.spare_sharp": False}), []
    verdict = auto.get_submodule("verdict")
    others = [build_method(name) for name in ("l0", "goldstein")]
    with ratio_scorer() as scorer:
        for case, sample in cases:
            image, sized = sample.blurred[None], auto.with_settings(kernel_size=case.kernel_size)
            for method in (sized, *(other.with_settings(kernel_size=case.kernel_size) for other in others)):
                kernel = method(image)
                trust = float(verdict(sized.prepare(image), kernel).confidence)
                scores = scorer(
                    sample.blurred, sample.sharp, kernel[0], sample.true_kernel, border_of(case, sample)
                )
                rated.append((trust, scores.figures["ratio"]))
    print_row("confidence", "kernels", "median ratio", "ratio above 3", heading=True)
    for low, high in ((0.0, 0.5), (0.5, 0.8), (0.8, 1.01)):
        if ratios := [ratio for trust, ratio in rated if low <= trust < high]:
            print_row(
                f"{low} to {min(high, 1.0)}",
                len(ratios),
                statistics.median(ratios),
                sum(r > 3 for r in ratios),
            )


def main() -> None:
    checks = {"sharp": sharp_photos, "noise": heavy_noise, "confidence": confidence}
    print_tables(checks, "--checks", __doc__)


if __name__ == "__main__":
    main()
