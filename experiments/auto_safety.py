"""`method=auto` on sharp photos, and under heavy noise.

python -m experiments.auto_safety data/sun/quick.csv --checks sharp noise
"""

import statistics

import torch

from deblur_torch import deblur, deconvolve
from deblur_torch.evaluation.alignment import aligned_psnr, psnr
from deblur_torch.ops.noise import estimate_noise
from deblur_torch.simulate.camera import stored
from experiments.ablation import Cases, border_of, print_row, print_tables

HEAVY_NOISE = 0.05
UNHARMED = 40.0  # dB


def sharp_photos(cases: Cases) -> None:
    """Each photo in turn as it is, or as a JPEG."""
    print_row("stored as", "photos", "unchanged", f"within {UNHARMED:.0f} dB", heading=True)
    for turn, quality in enumerate((None, 90, 75)):
        changes = []
        for _, sample in cases[turn::3]:
            photo = stored(sample.true_image, quality)
            changes.append(float((deblur(photo).image.clamp(0, 1) - photo).square().mean()))
        close = sum(not change or psnr(change) >= UNHARMED for change in changes)
        print_row(f"JPEG {quality}" if quality else "PNG", len(changes), changes.count(0.0), close)


def heavy_noise(cases: Cases) -> None:
    generator, blind, known = torch.Generator().manual_seed(0), [], []
    for case, sample in cases:
        more = max(0.0, HEAVY_NOISE**2 - float(estimate_noise(sample.blurred[None])) ** 2) ** 0.5
        noisy = (sample.blurred + more * torch.randn(sample.blurred.shape, generator=generator)).clamp(0, 1)
        blind.append(aligned_psnr(deblur(noisy).image, sample.true_image, border_of(case, sample), reach=10))
        known.append(
            aligned_psnr(deconvolve(noisy, sample.true_kernel), sample.true_image, border_of(case, sample))
        )
    print(f"5% noise: {statistics.mean(blind):.2f} dB blind, {statistics.mean(known):.2f} with the kernel")


if __name__ == "__main__":
    print_tables({"sharp": sharp_photos, "noise": heavy_noise}, "--checks", __doc__)
