"""Confidence intervals over cases, and paired tests against a baseline."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ...config import unknown
from ..records import FORMAT_VERSION
from ..runs import same_case
from .summary import TextTable
from .tables import Column, Row, Table

_CONFIDENCE = 0.95
_MIN_SHOWN_P = 0.001


@dataclass(frozen=True)
class Finding:
    """One row of statistics.csv. `low` and `high` bound the mean, and `difference` is less the baseline's."""

    dataset: str
    run: str
    metric: str
    cases: int
    seeds: int
    mean: float | None
    seed_deviation: float | None
    low: float | None
    high: float | None
    baseline: str | None = None
    pairs: int | None = None
    difference: float | None = None
    difference_low: float | None = None
    difference_high: float | None = None
    p: float | None = None
    p_holm: float | None = None
    p_wilcoxon: float | None = None


def check_baseline(tables: Sequence[Table], baseline: str | None) -> None:
    if baseline is not None and not any(_baseline_row(table, baseline) for table in tables):
        raise unknown("task.baseline", baseline, {row.name for table in tables for row in table.rows})


def findings(table: Table, column: Column, baseline: str | None) -> list[Finding]:
    """One for each row. A case's value is its mean over the seeds."""
    base, found = _baseline_row(table, baseline), []
    for row in table.rows:
        values = row.case_means(column)
        counts, interval = (len(values), len(row.runs)), _interval(list(values.values()))
        finding = Finding(table.dataset, row.label, column.key, *counts, *row.spread(column), *interval)
        found.append(finding if base is None or row is base else _tested(finding, row, base, column))
    adjusted = iter(holm([finding.p for finding in found if finding.p is not None]))
    return [finding if finding.p is None else replace(finding, p_holm=next(adjusted)) for finding in found]


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment for testing several rows at once."""
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1.0)[np.argsort(order)].tolist()


def statistics_rows(tables: Sequence[Table], baseline: str | None) -> Iterator[list[object]]:
    yield [*(field.name for field in fields(Finding)), "format_version"]
    for table in tables:
        for column in _tested_columns(table):
            for finding in findings(table, column, baseline):
                cells = vars(finding).values()
                yield [*(float(f"{x:.7g}") if isinstance(x, float) else x for x in cells), FORMAT_VERSION]


def interval_table(table: Table, metric: str | None, baseline: str | None) -> TextTable | None:
    """Of the column `metric`, or else of the first."""
    if not (columns := _tested_columns(table)):
        return None
    column = next((column for column in columns if column.key == metric), columns[0])
    found, base = findings(table, column, baseline), _baseline_row(table, baseline)

    def number(value: float | None, sign: str = "") -> str:
        return "" if value is None else f"{value:{sign}.{column.digits}f}"

    def span(low: float | None, high: float | None, sign: str = "") -> str:
        return "" if low is None else f"[{number(low, sign)}, {number(high, sign)}]"

    interval = f"{_CONFIDENCE:.0%} interval"
    headings = ["run", column.title, interval]
    rows = [[each.run, number(each.mean), span(each.low, each.high)] for each in found]
    notes = ["Student's intervals, over cases."]
    if base is not None and len(rows) > 1:
        headings += ["pairs", "difference", interval, "p"]
        for cells, each in zip(rows, found, strict=True):
            cells += ["" if each.pairs is None else str(each.pairs), number(each.difference, "+")]
            cells += [span(each.difference_low, each.difference_high, "+"), _p_value(each.p_holm)]
        notes.append(f"Differences are from {base.label}; p is a paired t-test's, with Holm's correction.")
    return TextTable(f"{table.title}, with intervals", headings, rows, notes)


def _tested_columns(table: Table) -> list[Column]:
    """Neither costs, nor rates of success, for which Student's interval can pass 100%."""
    return [each for each in table.columns if each.higher_is_better is not None and each.derive is None]


def _baseline_row(table: Table, baseline: str | None) -> Row | None:
    if baseline is None:
        return table.rows[0]
    named = [row for row in table.rows if baseline in (row.label, row.name)]
    begun = [row for row in table.rows if row.name.startswith(f"{baseline} ")]
    return named[0] if named else begun[0] if len(begun) == 1 else None


def _tested(finding: Finding, row: Row, base: Row, column: Column) -> Finding:
    from scipy import stats

    values, others = row.case_means(column), base.case_means(column)
    names = [name for name in values if name in others and same_case(row.runs[0], base.runs[0], name)]
    differences = [values[name] - others[name] for name in names]
    finding = replace(finding, baseline=base.label, pairs=len(names))
    if len(names) < 2:
        return replace(finding, difference=differences[0] if len(names) == 1 else None)
    p = p_wilcoxon = 1.0
    if any(differences):
        with warnings.catch_warnings(action="ignore"):  # SciPy's, on few or nearly equal differences
            p = float(stats.ttest_1samp(differences, 0).pvalue)
            p_wilcoxon = float(stats.wilcoxon(differences).pvalue)
    low, high = _interval(differences)
    finding = replace(finding, difference=float(np.mean(differences)), p=p, p_wilcoxon=p_wilcoxon)
    return replace(finding, difference_low=low, difference_high=high)


def _interval(values: Sequence[float]) -> tuple[float, float] | tuple[None, None]:
    from scipy.special import stdtrit

    if len(values) < 2:
        return None, None
    quantile = stdtrit(len(values) - 1, (1 + _CONFIDENCE) / 2)
    mean, reach = np.mean(values), quantile * np.std(values, ddof=1) / np.sqrt(len(values))
    return float(mean - reach), float(mean + reach)


def _p_value(p: float | None) -> str:
    return "" if p is None else f"<{_MIN_SHOWN_P}" if p < _MIN_SHOWN_P else f"{p:.3f}"
