"""Write a report's files, and print its tables."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...config import unknown
from ...io.atomic import check_writable
from ...io.formats import read_header
from ...io.ownership import OutputFolder
from ...io.tables import write_rows
from ..protocols import headline
from ..records import FORMAT_VERSION
from ..runs import Run, by_dataset
from .latex import render_latex
from .significance import check_baseline, interval_table, statistics_rows
from .summary import TextTable, summarise
from .tables import paper_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOG_WIDTH = 160
_MARKS = {
    "results.csv": b"name,run,dataset,status,",
    "statistics.csv": b"dataset,run,metric,cases,",
    "results.tex": b"% deblur_torch results",
    "report.html": b"<title>deblur_torch benchmark</title>",
}


def write_report(
    runs: Sequence[Run],
    output: OutputFolder | Path,
    metric: str | None = None,
    against: str | None = None,
    *,
    baseline: str | None = None,
    seeds: Sequence[str] = ("seed",),
    figures: Mapping[str, Mapping[str, bytes]] | None = None,
) -> None:
    """See conf/task/report.yaml for the settings. `figures` holds further files for each data set."""
    from .page import render_page  # loads matplotlib

    folder = output if isinstance(output, OutputFolder) else OutputFolder(Path(output))
    plots = {name: list(drawn.values()) for name, drawn in sweep_plots(runs, metric, against, seeds).items()}
    tables = paper_tables(runs, seeds)
    check_baseline(tables, baseline)
    with_intervals = [(table, interval_table(table, metric, baseline)) for table in tables]
    on_page: dict[str, list[TextTable]] = {}
    printed = [summary.as_text() for summary in summarise(runs)]
    for table, intervals in with_intervals:
        means = [table.as_text()] if table.is_new or table.has_seeds else []
        on_page.setdefault(table.dataset, []).extend([*means, *filter(None, [intervals])])
        printed += [*means, *filter(None, [intervals] * (len(table.rows) > 1))]
    files = {
        "results.tex": render_latex(with_intervals).encode(),
        "report.html": render_page(runs, plots, on_page, figures or {}).encode(errors="backslashreplace"),
        **{name: content for drawn in (figures or {}).values() for name, content in drawn.items()},
    }
    sheets = {
        "results.csv": list(_result_rows(runs)),
        "statistics.csv": list(statistics_rows(tables, baseline)),
    }
    check_writable(folder.path)
    with folder.lock():
        folder.check(name for name in files if name not in _MARKS)
        for name in check_report(folder):
            print(f"The earlier {name} is kept as {folder.set_aside(name)}")
        for name, rows in sheets.items():
            with folder.write(name) as partial:
                write_rows(partial, rows)
        for name, content in files.items():
            with folder.write(name) as partial:
                partial.write_bytes(content)
    _print_tables(printed)
    print(f"Report: {folder.path / 'report.html'}", flush=True)


def check_report(folder: OutputFolder) -> list[str]:
    """Raise if a file of the report is taken.

    Returns those that look like ours but are in no ledger. They may have been edited, so they must be kept.
    """
    strangers = [name for name in _MARKS if (folder.path / name).is_file() and not folder.is_in_ledger(name)]
    unverified = [name for name in strangers if _MARKS[name] in read_header(folder.path / name, 512)]
    folder.check(name for name in _MARKS if name not in unverified)
    return unverified


def sweep_plots(
    runs: Sequence[Run], metric: str | None, against: str | None, seeds: Sequence[str] = ("seed",)
) -> dict[str, dict[str, "Figure"]]:
    """By data set, then by the setting on the x axis. One of `seeds` is there only if it is asked for."""
    from .plots import sweep_plot, swept_numbers

    if metric is not None and metric not in _figure_columns(runs):
        raise unknown("task.metric", metric, _figure_columns(runs))
    settings = {key for run in runs for key in run.settings}
    if against is not None and against not in settings:
        raise unknown("task.against", against, {key for run in runs for key in run.distinct} or settings)
    return {
        dataset: {
            key: sweep_plot(rivals, metric or headline(rivals[0].manifest.protocols[0]), key, seeds)
            for key in ([against] if against else swept_numbers(rivals))
            if against or key not in seeds
        }
        for dataset, rivals in by_dataset(runs).items()
    }


def _figure_columns(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(key for run in runs for record in run.finished for key in record.figures))


def _result_rows(runs: Sequence[Run]) -> Iterator[list[object]]:
    columns = _figure_columns(runs)
    yield ["name", "run", "dataset", "status", *columns, "message", "format_version", "reference"]
    for run in runs:
        for record in run.finished:
            status = "ok" if record.error is None else "failed"
            figures = [None if n is None else round(n, 6) for n in map(record.figures.get, columns)]
            message = record.error or " ".join(record.warnings)
            reference = {True: "yes", False: "no", None: "unknown"}[run.had_reference(record)]
            yield [record.name, run.name, run.dataset, status, *figures, message, FORMAT_VERSION, reference]


def _print_tables(tables: Sequence[TextTable]) -> None:
    console = Console(width=None if sys.stdout.isatty() else _LOG_WIDTH, highlight=False)
    for text in tables:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        table.add_column(text.headings[0], overflow="fold")
        for heading in text.headings[1:]:
            table.add_column(Text(heading), justify="right", no_wrap=True)
        for rows, style in ((text.rows, None), (text.published, "dim")):
            for row in rows:
                table.add_row(*map(Text, row), style=style)
        console.print(Text(f"\n{text.title}", "bold"))
        console.print(table)
        for note in text.notes:
            console.print(Text(note))
