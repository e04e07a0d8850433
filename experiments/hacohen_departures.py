"""Measure each departure from HaCohen et al. by switching it off alone.

python -m experiments.hacohen_departures DATA/pairs --cases nrdc1_4 eth3d_8
"""

import argparse
from functools import partial
from typing import Any

from deblur_torch.evaluation.metrics import Scorer

from .ablation import ratio_scorer
from .hacohen_pairs import Pair, Row, chosen_cases, print_table

KERNELS = "alternation.kernel_step"
VARIANTS: list[dict[str, Any]] = [
    {},
    {"latent_step": "guided"},
    {"latent_step": "guided", "latent_step.tolerance": 0.01},
    {f"{KERNELS}.confidence_exponent": 2},
    {f"{KERNELS}.on_gradients": False},
    {f"{KERNELS}.relative_tie": False, f"{KERNELS}.tie": 5},
    {"alternation.colours": "reference"},
    {"alternation.recolour": "round"},
    {f"{KERNELS}.least_benefit": 0},
    {f"{KERNELS}.mismatch_exponent": 0},
    {f"{KERNELS}.ridge": 0, f"{KERNELS}.least_tap": 0, f"{KERNELS}.least_island": 0},
    {"nonblind": {"rounds": 15, "iterations": 25}},
    {"matcher.second_size": 0},
    {"matcher.most_size": 360},
    {"matcher.flow.most_gain": 1, "guide_step.relight": False},
    {"matcher.flow.fill_reach": 0},
]


def measure(pairs: list[Pair], settings: dict[str, Any], scorer: Scorer) -> Row:
    row: Row = {}
    for pair in pairs:
        found = pair.estimate({key: own for key, own in settings.items() if key != "nonblind"})
        row |= {
            f"{pair.name}, ratio": pair.ratio(found, scorer),
            f"{pair.name}, dB": pair.final_psnr(found, **settings.get("nonblind", {})),
        }
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", help="a cases.csv with references, or its folder")
    parser.add_argument("--cases", nargs="+", help="the names to keep")
    arguments = parser.parse_args()
    try:
        pairs = [Pair(case) for case in chosen_cases(arguments.table, arguments.cases)]
        with ratio_scorer() as scorer:
            rows = {_label(settings): partial(measure, pairs, settings, scorer) for settings in VARIANTS}
            print_table(rows, with_mean=False)
    except (OSError, ValueError) as error:
        raise SystemExit(f"error: {error}") from None


def _label(settings: dict[str, Any]) -> str:
    return " ".join(f"`{key}={value}`" for key, value in settings.items()) or "the defaults"


if __name__ == "__main__":
    main()
