"""Measure deblurring by example on a table of photo pairs.

python -m experiments.hacohen_pairs DATA/pairs [--parts pairs auto roll unrelated cost] [--cases NAME ...]

The last three parts use the first case of each scene: the name up to its last underscore.
"""

import argparse
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
import torch
from torch import Tensor

from deblur_torch import build_method, build_nonblind, config, deblur
from deblur_torch.correspondence.mapping import rescale
from deblur_torch.evaluation.alignment import aligned_psnr
from deblur_torch.evaluation.cases import Case, file_stem
from deblur_torch.evaluation.cost import measure_cost
from deblur_torch.evaluation.datasets import table_cases
from deblur_torch.evaluation.metrics import Scorer
from deblur_torch.io.atomic import atomic_write
from deblur_torch.methods import Estimate
from deblur_torch.nonblind.deconvolver import Guide
from deblur_torch.ops.colour import luminance
from deblur_torch.ops.kernels import pad_to_odd, trim
from deblur_torch.simulate import shake

from .ablation import print_row, ratio_scorer
from .hacohen_roll import roll

NOISE, STREAK = 0.01, 20
CPU = torch.device("cpu")
Row = dict[str, float]


class Pair:
    """A case's images as batches of one, and the measures that the tables share."""

    def __init__(self, case: Case) -> None:
        sample = case.load()
        if sample.reference is None:
            raise ValueError(f"{case.name} has no reference")
        self.name, self.kernel_size, self.border = case.name, case.kernel_size, case.border or 0
        self.blurred, self.sharp, self.reference = (
            sample.blurred[None],
            sample.true_image[None],
            sample.reference[None],
        )
        self.kernel = pad_to_odd(sample.true_kernel)

    def estimate(self, settings: dict[str, Any]) -> Estimate:
        method = build_method("hacohen", kernel_size=self.kernel_size, **settings)
        return method.estimate(self.blurred, self.reference)

    def psnr(self, kernel: Tensor, guide: Guide | None = None, **solver: Any) -> float:
        result = build_nonblind("sparse", **solver)(self.blurred, trim(kernel), guide=guide)
        # A kernel is centred on its mass, which may be far from the true one's origin.
        return aligned_psnr(result[0].clamp(0, 1), self.sharp[0], self.border, reach=10)

    def final_psnr(self, found: Estimate, **solver: Any) -> float:
        return self.psnr(best_kernels(found), found.guide, **solver)

    def ratio(self, found: Estimate, scorer: Scorer) -> float:
        blurred, sharp = (luminance(image)[0] for image in (self.blurred, self.sharp))
        return scorer(blurred, sharp, found.kernel[0], self.kernel, self.border).figures["ratio"]

    def add_roll(self) -> "Pair":
        self.blurred = roll(self.sharp, STREAK, NOISE, torch.Generator().manual_seed(0))
        return self


def chosen_cases(table: str, names: list[str] | None) -> list[Case]:
    cases = {case.name: case for case in table_cases(table)}
    for name in names or ():
        if name not in cases:
            raise config.unknown("case", name, cases)
    return [cases[name] for name in names or cases]


def best_kernels(found: Estimate) -> Tensor:
    return found.kernel if found.kernels is None else found.kernels


def print_table(rows: Mapping[str, Callable[[], Row]], with_mean: bool = True) -> None:
    """A Markdown table, each row as soon as it is measured."""
    done: list[Row] = []
    for name, measure in rows.items():
        done.append(measure())
        if len(done) == 1:
            print()
            print_row("", *done[0], heading=True)
        print_row(name, *map(float, done[-1].values()))
    if with_mean and done:
        print_row("mean", *(float(mean(row[key] for row in done)) for key in done[0]))


def pair_row(case: Case, scorer: Scorer, kernels: Path | None) -> Row:
    pair = Pair(case)
    found = pair.estimate({})
    if kernels:
        with atomic_write(kernels / f"{file_stem(case.name)}.npy") as draft, draft.open("wb") as file:
            np.save(file, found.kernel[0].numpy())
    return {
        "error ratio": pair.ratio(found, scorer),
        "mean reliability": 0.0 if found.guide is None else float(found.guide.weight.mean()),
        "true kernel, dB": pair.psnr(pair.kernel),
        "found kernels, dB": pair.psnr(best_kernels(found)),
        "with the reconstruction prior, dB": pair.final_psnr(found),
    }


def auto_row(case: Case, scorer: Scorer) -> Row:
    """Whole runs with the default solver."""
    pair, row = Pair(case), {}
    runs = {
        "auto": ("auto", pair.reference),
        "hacohen": ("hacohen", pair.reference),
        "auto alone": ("auto", None),
    }
    for label, (method, reference) in runs.items():
        result = deblur(pair.blurred, method, reference=reference, kernel_size=pair.kernel_size)
        row[f"{label}, ratio"] = pair.ratio(Estimate(result.kernel), scorer)
        row[f"{label}, dB"] = aligned_psnr(result.image[0].clamp(0, 1), pair.sharp[0], pair.border, reach=10)
    return row


def roll_row(case: Case) -> Row:
    pair = Pair(case).add_roll()
    return {
        "input, dB": aligned_psnr(pair.blurred[0], pair.sharp[0], pair.border),
        "1×1, dB": pair.final_psnr(pair.estimate({"grid": [1, 1]})),
        "3×4, dB": pair.final_psnr(pair.estimate({})),
    }


def unrelated_row(case: Case, other: Case) -> Row:
    pair = Pair(case)
    pair.reference = Pair(other).reference
    alone = build_method("l0", kernel_size=case.kernel_size).estimate(pair.blurred)
    return {"l0, dB": pair.final_psnr(alone), "unrelated reference, dB": pair.final_psnr(pair.estimate({}))}


def cost_row(case: Case) -> Row:
    pair = Pair(case)
    enlarged = rescale(pair.sharp, (768 + pair.kernel.shape[0] - 1, 1024 + pair.kernel.shape[1] - 1))
    blurred, _ = shake(enlarged[0], pair.kernel, NOISE, torch.Generator().manual_seed(0))
    reference = rescale(pair.reference, (768, 1024))[0].clamp(0, 1)
    with measure_cost(CPU) as cost:
        result = deblur(blurred, "hacohen", "sparse", reference=reference, kernel_size=case.kernel_size)
    return {
        "seconds": cost["seconds"] or 0,
        "peak MiB": cost["peak_mib"] or 0,
        "warnings": len(result.warnings),
    }


def _tables(
    cases: list[Case], scenes: dict[str, Case], scorer: Scorer, arguments: argparse.Namespace
) -> dict[str, dict[str, Callable[[], Row]]]:
    firsts = list(scenes.values())
    return {
        "pairs": {case.name: partial(pair_row, case, scorer, arguments.kernels) for case in cases},
        "auto": {case.name: partial(auto_row, case, scorer) for case in cases},
        "roll": {name: partial(roll_row, case) for name, case in scenes.items()},
        "unrelated": {
            case.name: partial(unrelated_row, case, firsts[i - 1]) for i, case in enumerate(firsts)
        },
        "cost": {name: partial(cost_row, case) for name, case in scenes.items() if name == arguments.timed},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = ["pairs", "auto", "roll", "unrelated", "cost"]
    parser.add_argument("table", help="a cases.csv with references, or its folder")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--cases", nargs="+", help="the names to keep")
    parser.add_argument("--timed", default="leuven", help="the scene whose cost is measured, at 1024×768")
    parser.add_argument("--kernels", type=Path, help="a folder to write the pairs' kernels to")
    arguments = parser.parse_args()
    try:
        cases = chosen_cases(arguments.table, arguments.cases)
        scenes: dict[str, Case] = {}
        for case in cases:
            scenes.setdefault(case.name.rsplit("_", 1)[0], case)
        if "cost" in arguments.parts and arguments.timed not in scenes:
            raise config.unknown("scene to time", arguments.timed, scenes)
        with ratio_scorer() as scorer:
            tables = _tables(cases, scenes, scorer, arguments)
            for part in arguments.parts:
                print_table(tables[part], with_mean=part != "cost")
    except (OSError, ValueError) as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
