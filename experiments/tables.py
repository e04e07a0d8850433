"""Turn benchmark runs into the Markdown tables and the plots of the docs.

python -m experiments.tables out/sun out/levin --plots docs/figures
"""

import argparse
import re
from collections.abc import Iterable
from pathlib import Path

from deblur_torch.evaluation.cases import file_stem
from deblur_torch.evaluation.records import RunFolder
from deblur_torch.evaluation.report import sweep_plots
from deblur_torch.evaluation.report.plots import cumulative_plot, to_svg
from deblur_torch.evaluation.report.summary import Summary, summarise
from deblur_torch.evaluation.runs import Run, find_folders, load_runs
from deblur_torch.io.atomic import atomic_write


def markdown(summary: Summary) -> str:
    title, headings, rows, notes, published = summary.as_text()
    table = [_row(headings), f"| --- |{' ---: |' * (len(headings) - 1)}", *map(_row, [*rows, *published])]
    return "\n\n".join([f"**{_text(title)}**", "\n".join(table), *map(_text, notes)])


def write_plots(runs: list[Run], folder: Path, metric: str | None) -> None:
    """<data set>_<protocol>.svg for the cumulative plots, and <data set>_<setting>.svg for sweeps."""
    plots = {f"{summary.dataset}_{summary.protocol}": cumulative_plot(summary) for summary in summarise(runs)}
    for dataset, sweeps in sweep_plots(runs, metric, None).items():
        plots |= {f"{dataset}_{setting}": plot for setting, plot in sweeps.items()}
    for name, plot in plots.items():
        with atomic_write(folder / f"{file_stem(name)}.svg") as partial:
            partial.write_bytes(to_svg(plot))


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(map(_text, cells))} |"


def _text(text: str) -> str:
    return re.sub(r"([\\|*`<\[$])", r"\\\1", " ".join(text.split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", nargs="+", type=Path, help="folders of benchmarks, shards or sweeps")
    parser.add_argument("--plots", type=Path, help="a folder to write the plots to, as SVG")
    parser.add_argument("--metric", help="the column of results.csv to plot for a sweep")
    arguments = parser.parse_args()
    try:
        runs = load_runs(map(RunFolder.open, find_folders(arguments.runs)))
        print("\n\n".join(map(markdown, summarise(runs))))
        if arguments.plots:
            write_plots(runs, arguments.plots, arguments.metric)
    except (OSError, ValueError) as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
