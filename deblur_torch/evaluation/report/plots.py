"""The cumulative error-ratio plot, and a metric against a swept setting."""

import io
import warnings
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from ..pictures import HARM
from ..protocols import PICTURE, PROTOCOLS, headline
from ..runs import Run, seed_groups, show
from .summary import Summary

_COLOURS = 10
_DASHES = ("-", "--", "-.", ":")
# An SVG's text stays text, for the viewer's fonts. A PDF has TrueType fonts, since publishers refuse Type 3.
_FILE_STYLE: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "0", "pdf.fonttype": 42}
_FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "svg": {"bbox_inches": "tight", "metadata": {"Date": None, "Creator": None}},
    "pdf": {"dpi": 200, "metadata": {"CreationDate": None}},
    "png": {"dpi": 200},
}


def cumulative_plot(summary: Summary) -> Figure:
    """The share of cases under each error ratio, or each gain. A failed case is under none."""
    figure, axes = _canvas()
    column = headline(summary.protocol)
    columns = [sorted(run.column(column)) for run in summary.runs]
    every = [value for values in columns for value in values]
    if summary.protocol == PICTURE:
        label, mark, low, high = "gain in dB", HARM, min([-1.0, *every]), max([1.0, *every])
    else:
        mark = PROTOCOLS[summary.protocol].success
        label, low, high = "error ratio", min([1.0, *every]), 2 * mark
    lines = {}
    for index, (run, ratios) in enumerate(zip(summary.runs, columns, strict=True)):
        shares = [count / max(len(ratios) + len(run.failed), 1) for count in range(len(ratios) + 1)]
        edges = [low, *ratios, max([high, *ratios])]
        style = _DASHES[index // _COLOURS % len(_DASHES)]
        (lines[run.label],) = axes.plot(edges, [*shares, shares[-1]], style, drawstyle="steps-post")
    axes.axvline(mark, color="0.5", linestyle=":")
    axes.set(xlim=(low, high), ylim=(0, 1.02), xlabel=label, ylabel="cases below it")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(axes, lines)
    return figure


def swept_numbers(runs: Sequence[Run]) -> list[str]:
    """The numeric settings that differ between the runs."""
    keys = [key for run in runs for key, value in run.distinct.items() if _is_number(value)]
    return [key for key in dict.fromkeys(keys) if keys.count(key) > 1]


def sweep_plot(runs: Sequence[Run], metric: str, setting: str, seeds: Sequence[str] = ()) -> Figure:
    """The mean of the column `metric`, with a line for each choice of the other settings but `seeds`."""
    figure, axes = _canvas()
    curves: dict[str, list[tuple[float | str, float]]] = {}
    runs = [run for run in runs if setting in run.settings]
    values = [run.settings[setting] for run in runs]
    numeric = all(map(_is_number, values))
    seeds = [key for key in seeds if key != setting]
    for _, repeats in seed_groups(runs, seeds):
        if scores := [mean for run in repeats if (mean := run.mean(metric)) is not None]:
            run, value = repeats[0], repeats[0].settings[setting]
            place = value if numeric else show(value).replace("$", r"\$")
            name = (run.describe([setting, *seeds], setting != "method") + run.reference_mark).strip()
            curves.setdefault(name, []).append((place, fmean(scores)))
    lines = {}
    for name, points in curves.items():
        places, means = zip(*(sorted(points) if numeric else points), strict=True)
        (lines[name],) = axes.plot(places, means, "o-" if numeric else "o")
    if numeric and values and 0 < 20 * min(values) <= max(values):
        axes.set_xscale("log")
    if numeric and len(set(values)) <= _COLOURS:
        axes.set_xticks(sorted(set(values)), [f"{value:g}" for value in sorted(set(values))])
        axes.minorticks_off()
    axes.set(xlabel=setting, ylabel=f"mean {metric}")
    _legend(axes, {name: line for name, line in lines.items() if name})
    return figure


def figure_bytes(figure: Figure, file_format: str) -> bytes:
    """As "svg", "png" or "pdf". The same figure gives the same bytes."""
    with rc_context(_FILE_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file := io.BytesIO(), format=file_format, **_FILE_OPTIONS[file_format])
    return file.getvalue()


def to_svg(figure: Figure) -> bytes:
    return figure_bytes(figure, "svg")


def _canvas() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(5.6, 3.4))
    axes = figure.subplots()
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _legend(axes: Axes, lines: dict[str, Line2D]) -> None:
    if lines:
        legend = axes.legend(lines.values(), lines, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)


def _is_number(value: object) -> bool:
    return type(value) in (int, float)
