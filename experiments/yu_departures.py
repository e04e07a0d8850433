"""What each of `yu`'s regularisers, and each departure from its paper, is worth: undo one at a time.

python -m experiments.yu_departures data/levin/cases.csv --every 5
"""

import argparse
import statistics
import tempfile
from pathlib import Path
from typing import Any

import torch

from deblur_torch import config, estimate_kernel
from deblur_torch.evaluation.cases import Case
from deblur_torch.evaluation.datasets import table_cases
from deblur_torch.evaluation.metrics import Scorer
from deblur_torch.ops.colour import luminance
from deblur_torch.settings import require_count

NO_SPARSE, NO_NON_LOCAL = {"image_step.sparse_weight": 0.0}, {"image_step.non_local_weight": 0.0}
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "seed": {"seed": 1},
    "sparse_only": NO_NON_LOCAL,
    "non_local_only": NO_SPARSE,
    "neither": NO_SPARSE | NO_NON_LOCAL,
    "mask": {"image_step.mask.share": 0.02, "kernel_step.mask.share": 0.02},
    "centred": {"kernel_step.centred": False},
    "threshold": {"kernel_step.edges_per_side": 2},
    "ridge": {"kernel_step.ridge": 3e-4, "kernel_step.relative_ridge": 0.0},
    "smoothness": {"kernel_step.smoothness": 0.0},
    "inertia": {"kernel_step.inertia": 0.0},
    "pruning": {f"{part}least_{what}": 0.0 for part in ("", "kernel_step.") for what in ("tap", "island")},
    "weights": {"image_step.sparse_weight": 0.04, "image_step.non_local_weight": 0.04},
    "gradient_weight": {"image_step.gradient_weight": 0.003},
    "borders": {"image_step.borders": "taper"},
    "all_patches": {"image_step.stride": 1, "image_step.non_local.pool_share": 1.0},
    "effort": {"rounds": 14, "image_step.iterations": 30, "pyramid.coarsest_size": 4},
    "window": {"pyramid.window": None},
    "paper": {"method": "yu_paper"},
}


def error_ratio(case: Case, settings: dict[str, Any], scorer: Scorer) -> float:
    sample = case.load()
    blurred, sharp = (luminance(image[None])[0] for image in (sample.blurred, sample.sharp))
    kernel = estimate_kernel(blurred, **{"method": "yu", "kernel_size": case.kernel_size, **settings})
    border = max(sample.kernel.shape) if case.border is None else case.border
    return scorer(blurred, sharp, kernel, sample.kernel, border).figures["ratio"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", help="a table of cases, as dataset=table reads")
    parser.add_argument("--every", type=int, default=1, help="take one case in this many")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS), metavar="NAME")
    arguments = parser.parse_args()
    try:
        require_count(every=arguments.every)
        cases = table_cases(arguments.table)
        print("| variant | mean | median | worst |\n| --- | ---: | ---: | ---: |")
        with tempfile.TemporaryDirectory() as cache:
            scorer = Scorer(config.compose("nonblind", "levin"), torch.device("cpu"), Path(cache))
            for name in arguments.variants:
                ratios = [error_ratio(case, VARIANTS[name], scorer) for case in cases[:: arguments.every]]
                mean, median = statistics.mean(ratios), statistics.median(ratios)
                print(f"| {name} | {mean:.2f} | {median:.2f} | {max(ratios):.1f} |", flush=True)
    except (OSError, ValueError) as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
