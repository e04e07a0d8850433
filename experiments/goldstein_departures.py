"""What each of `goldstein`'s departures from its paper is worth: undo one at a time.

python -m experiments.goldstein_departures data/sun

Kernels come from whole images. To save time, error ratios are of each image's middle.
"""

import argparse
import statistics
import time
from typing import Any

from torchvision.transforms.v2.functional import center_crop

from deblur_torch import build_method
from deblur_torch.config.checks import require_count
from deblur_torch.evaluation.cases import Sample
from deblur_torch.evaluation.metrics import Scorer
from deblur_torch.evaluation.protocols import PROTOCOLS
from deblur_torch.evaluation.public_sets import sun_cases
from deblur_torch.methods.estimator import PAPERS_KERNEL_SIZE
from experiments.ablation import ratio_scorer

SCORED_SIDE, BORDER = 320, 25
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "another seed": {"seed": 1},
    "no pruning": {"least_tap": 0.0, "least_island": 0.0},
    "no noise subtraction": {"spectrum.subtract_noise": False},
    "no even contrast": {"spectrum.even_contrast": False},
    "no residue": {"spectrum.residue_exponent": None},
    "no slope limit": {"spectrum.support_slope": None},
    "paper's supports": {"spectrum.support_level": 0.1, "spectrum.baseline": "end"},
    "no median": {"spectrum.median_radius": 0},
    "whole lines": {"spectrum.reach": None},
    "exact slices": {"spectrum.slopes": None, "spectrum.median_radius": 50},
    "paper's RAAR": {"retrieval.last_beta": 1.0, "retrieval.reduction_steps": 0},
    "paper's effort": {"oversampling": 2.0, "starts": 30, "retrieval.steps": 300},
    "paper's window": {"choice.window": 100},
    "isotropic": {"spectrum": "isotropic"},
    "error reduction": {"retrieval": "error_reduction"},
    "paper": {"name": "goldstein_paper"},
}


def measure(settings: dict[str, Any], samples: list[Sample], scorer: Scorer) -> str:
    method = build_method(**{"name": "goldstein", **settings})
    started = time.process_time()
    kernels = [method(sample.blurred[None])[0] for sample in samples]
    seconds = (time.process_time() - started) / len(samples)
    ratios = []
    for sample, kernel in zip(samples, kernels, strict=True):
        shared = sample.blurred[:, : sample.true_image.shape[1], : sample.true_image.shape[2]]
        blurred, sharp = (center_crop(image, [SCORED_SIDE]) for image in (shared, sample.true_image))
        ratios.append(scorer(blurred, sharp, kernel, sample.true_kernel, BORDER).figures["ratio"])
    successes = sum(ratio < PROTOCOLS["sparse"].success for ratio in ratios)
    return f"{statistics.mean(ratios):.2f} | {max(ratios):.1f} | {successes} | {seconds:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path", help="the folder of Sun et al.'s set")
    parser.add_argument("--every", type=int, default=13, help="take one case in this many")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS), metavar="NAME")
    arguments = parser.parse_args()
    try:
        cases = sun_cases(arguments.path, PAPERS_KERNEL_SIZE, BORDER)
        require_count(every=arguments.every)
        samples = [case.load() for case in cases[:: arguments.every]]
    except (OSError, ValueError) as error:
        raise SystemExit(f"error: {error}") from None
    print(f"| variant | mean | worst | successes of {len(samples)} | CPU s |\n| --- |{' ---: |' * 4}")
    with ratio_scorer() as scorer:
        for name in arguments.variants:
            print(f"| {name} | {measure(VARIANTS[name], samples, scorer)} |", flush=True)


if __name__ == "__main__":
    main()
