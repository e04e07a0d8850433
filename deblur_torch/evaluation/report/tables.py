"""A paper's tables: a row for each method, with its seeds merged, and a column for each mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import NamedTuple

from ..picture_protocols import SCORINGS
from ..protocols import PICTURE, PROTOCOLS, headline
from ..records import Record
from ..runs import Run, by_dataset, seed_groups
from .summary import TextTable, run_notes


class Column(NamedTuple):
    """`key` names a figure of the records, unless `derive` makes it. A cost is neither ranked nor tested."""

    key: str
    title: str
    digits: int
    higher_is_better: bool | None
    derive: Callable[[Record], float | None] | None = None

    def value(self, record: Record) -> float | None:
        return self.derive(record) if self.derive else record.figures.get(self.key)


_SECONDS = Column("seconds", "seconds", 2, None)
_PSNR, _SSIM = Column("psnr", "PSNR", 2, True), Column("ssim", "SSIM", 4, True)


@dataclass(frozen=True)
class Row:
    """`runs` differ only in their seed."""

    name: str
    runs: list[Run]

    @property
    def label(self) -> str:
        return self.name + self.runs[0].reference_mark

    def values(self, column: Column) -> dict[str, list[float]]:
        """By case, one for each seed. A case counts only if every seed has it."""
        seeds = [
            {case.name: value for case in run.finished if (value := column.value(case)) is not None}
            for run in self.runs
        ]
        shared = (name for name in seeds[0] if all(name in seed for seed in seeds))
        return {name: [seed[name] for seed in seeds] for name in shared}

    def case_means(self, column: Column) -> dict[str, float]:
        return {name: fmean(values) for name, values in self.values(column).items()}

    def spread(self, column: Column) -> tuple[float | None, float | None]:
        """The mean, and the sample standard deviation of the seeds' means."""
        means = [fmean(seed) for seed in zip(*self.values(column).values(), strict=True)]
        return fmean(means) if means else None, stdev(means) if len(means) > 1 else None

    def cell(self, column: Column) -> str:
        parts = (f"{part:.{column.digits}f}" for part in self.spread(column) if part is not None)
        return " ± ".join(parts)


@dataclass(frozen=True)
class Table:
    """`is_new` where the summaries of single runs do not already hold these figures."""

    dataset: str
    title: str
    columns: list[Column]
    rows: list[Row]
    is_new: bool

    @property
    def has_seeds(self) -> bool:
        return any(len(row.runs) > 1 for row in self.rows)

    def counts(self, row: Row) -> dict[str, str]:
        """The cells before the means, by heading."""
        scored = max(len(row.values(column)) for column in self.columns if column.derive is None)
        total = len(row.runs[0].manifest.cases)
        cases = {"cases": str(total) if scored == total else f"{scored} of {total}"}
        return cases | {"seeds": str(len(row.runs))} if self.has_seeds else cases

    def best(self, column: Column) -> list[Row]:
        """As rounded, among two or more blind rows that have all of the same cases."""
        rivals = [row for row in self.rows if not row.runs[0].reference_mark and row.values(column)]
        every_case = {name for row in rivals for name in row.values(column)}
        rivals = [row for row in rivals if row.values(column).keys() == every_case]
        if column.higher_is_better is None or len(rivals) < 2:
            return []
        means = [round(row.spread(column)[0] or 0.0, column.digits) for row in rivals]
        top = max(means) if column.higher_is_better else min(means)
        return [row for row, mean in zip(rivals, means, strict=True) if mean == top]

    def notes(self) -> list[str]:
        seeds = ["Mean ± standard deviation over seeds."] * self.has_seeds
        return seeds + [note for row in self.rows for run in row.runs for note in run_notes(run)]

    def as_text(self) -> TextTable:
        headings = ["run", *self.counts(self.rows[0]), *(column.title for column in self.columns)]
        rows = [[row.label, *self.counts(row).values(), *map(row.cell, self.columns)] for row in self.rows]
        return TextTable(self.title, headings, rows, self.notes())


def paper_tables(runs: Sequence[Run], seeds: Sequence[str]) -> list[Table]:
    """`seeds` are the settings in which the runs of one row may differ."""
    tables = []
    for dataset, rivals in by_dataset(runs).items():
        rows = [Row(name, group) for name, group in seed_groups(rivals, seeds)]
        kinds: dict[tuple[str, bool], tuple[dict[str, Column], list[Row]]] = {}
        for row in rows:
            for title, is_new, columns in _kinds(row.runs[0]):
                known, members = kinds.setdefault((title, is_new), ({}, []))
                known |= {column.key: column for column in columns}
                members.append(row)
        for (title, is_new), (known, members) in kinds.items():
            columns = [*known.values(), _SECONDS]
            filled = [column for column in columns if any(row.values(column) for row in members)]
            if any(column.derive is None for column in filled):
                tables.append(Table(dataset, f"{dataset}: {title}", filled, members, is_new))
    return tables


def _kinds(run: Run) -> list[tuple[str, bool, list[Column]]]:
    """The title, `is_new` and columns of each table that a run belongs in."""
    protocols = [name for name in run.manifest.protocols if name != PICTURE]
    kinds = [(f"kernels under {PROTOCOLS[name].title}", False, _kernel_columns(name)) for name in protocols]
    if PICTURE not in run.manifest.protocols:
        return kinds
    settings, scoring = run.settings, run.scoring
    metrics = [_metric_column(name, settings) for name in settings.get("task.metrics", [])]
    if scoring is None or scoring not in SCORINGS:
        return [*kinds, ("pictures with no sharp one", bool(metrics), metrics)]
    description = SCORINGS[scoring].description
    if scoring == "kohler" and run.ssim_title == "SSIM":
        description = "against the nearest frame, by an earlier protocol that is not Köhler's"
    if metrics:
        kinds.append((f"pictures {description}", True, metrics))
    if scoring == "plain":
        gain = Column(headline(PICTURE), "gain", 2, True)
        kinds.append(("pictures after alignment", False, [gain, *_image_columns(PICTURE)]))
    return kinds


def _kernel_columns(protocol: str) -> list[Column]:
    key, threshold = headline(protocol), PROTOCOLS[protocol].success

    def success(record: Record) -> float | None:
        if record.error is not None:
            return 0.0
        return None if (ratio := record.figures.get(key)) is None else 100.0 * (ratio < threshold)

    rate = Column(f"success_{protocol}", "success, %", 1, True, success)
    return [Column(key, "error ratio", 2, False), rate, *_image_columns(protocol)]


def _image_columns(protocol: str) -> list[Column]:
    return [column._replace(key=f"{column.key}_{protocol}") for column in (_PSNR, _SSIM)]


def _metric_column(name: str, settings: dict[str, object]) -> Column:
    title, direction = (settings.get(f"metric.{name}.{key}") for key in ("title", "higher_is_better"))
    known = {"psnr": _PSNR, "ssim": _SSIM._replace(title=str(title or "SSIM"))}
    return known.get(name) or Column(name, str(title), 4, bool(direction))
