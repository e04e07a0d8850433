"""What the programs that take a table of cases share, and the loop of the ablations."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from deblur_torch import build_method, config
from deblur_torch.config.checks import require_count
from deblur_torch.evaluation.cases import Case, Sample
from deblur_torch.evaluation.datasets import table_cases
from deblur_torch.evaluation.metrics import Scorer
from deblur_torch.ops.colour import luminance

Cases = list[tuple[Case, Sample]]


def table_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", help="a table of cases, as dataset=table reads")
    parser.add_argument("--every", type=int, default=1, help="take one case in this many")
    return parser


def grey_cases(arguments: argparse.Namespace) -> Cases:
    """The chosen cases, with their images in grey."""
    try:
        require_count(every=arguments.every)
        return [(case, _grey(case.load())) for case in table_cases(arguments.table)[:: arguments.every]]
    except (OSError, ValueError) as error:
        raise SystemExit(f"error: {error}") from None


def print_tables(tables: Mapping[str, Callable[[Cases], None]], flag: str, description: str | None) -> None:
    """The program that prints those of the `tables` that `flag` names, or all."""
    parser = table_parser(description)
    parser.add_argument(flag, dest="chosen", nargs="+", choices=tables, default=list(tables))
    arguments = parser.parse_args()
    cases = grey_cases(arguments)
    for name in arguments.chosen:
        tables[name](cases)
        print()


@contextmanager
def ratio_scorer() -> Iterator[Scorer]:
    """The `sparse` protocol's scorer, which restores with each true kernel only once."""
    with tempfile.TemporaryDirectory() as cache:
        yield Scorer(config.compose("nonblind", "levin"), torch.device("cpu"), Path(cache))


def border_of(case: Case, sample: Sample) -> int:
    return max(sample.true_kernel.shape) if case.border is None else case.border


def print_row(*cells: object, heading: bool = False) -> None:
    """A row of a Markdown table, with floats to two decimals."""
    print(
        "|",
        " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )
    if heading:
        print(f"| --- |{' ---: |' * (len(cells) - 1)}")


def compare(method: str, variants: Mapping[str, Mapping[str, Any]], description: str | None) -> None:
    """Print the error ratios of `method` under each variant's settings, which may name another method."""
    parser = table_parser(description)
    parser.add_argument("--variants", nargs="+", choices=variants, default=list(variants), metavar="NAME")
    arguments = parser.parse_args()
    cases = grey_cases(arguments)
    print_row("variant", "mean", "median", "worst", "CPU s", heading=True)
    with ratio_scorer() as scorer:
        for name in arguments.variants:
            settings, ratios, seconds = dict(variants[name]), [], 0.0
            estimator = build_method(settings.pop("method", method), **settings)
            for case, sample in cases:
                started = time.process_time()
                kernel = estimator.with_settings(kernel_size=case.kernel_size)(sample.blurred[None])[0]
                seconds += time.process_time() - started
                scores = scorer(
                    sample.blurred, sample.true_image, kernel, sample.true_kernel, border_of(case, sample)
                )
                ratios.append(scores.figures["ratio"])
            print_row(
                name, statistics.mean(ratios), statistics.median(ratios), max(ratios), seconds / len(cases)
            )


def _grey(sample: Sample) -> Sample:
    blurred, sharp = (luminance(image[None])[0] for image in (sample.blurred, sample.true_image))
    return replace(sample, blurred=blurred, sharp=sharp)
