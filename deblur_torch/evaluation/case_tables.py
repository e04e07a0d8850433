"""A data set as a table with a row for each case, as people, R, pandas and spreadsheets write it."""

import difflib
import logging
import re
from collections.abc import Mapping
from pathlib import Path

from ..io import limits
from ..io.kernels import read_kernel
from ..io.tables import is_number, parse_number, read_rows
from .cases import Case, Sample, read_sample

log = logging.getLogger(__name__)

_NEEDED_COLUMNS = ("blurred", "sharp")
_FILE_COLUMNS = (*_NEEDED_COLUMNS, "kernel", "reference")
_COLUMNS = ("name", *_FILE_COLUMNS, "kernel_size", "border")
_MISSING = ("na", "<na>", "n/a", "nan", "none", "null")
_TABLE = (
    "a cases.csv with the columns blurred and sharp,"
    " and optionally kernel, name, reference, kernel_size and border"
)


def table_cases(path: str | None) -> list[Case]:
    """A case for each row of a table.

    Parameters
    ----------
    path : str or None
        The table, or a folder that holds a cases.csv. The table's own paths are relative to it.
    """
    if path is None:
        raise ValueError(f"dataset=table needs dataset.path: {_TABLE}")
    table = Path(path) / "cases.csv" if Path(path).is_dir() else Path(path)
    if not table.is_file():
        raise FileNotFoundError(f"no table at {table}: expected {_TABLE}")
    lines = read_rows(table)
    # Titles and notes may stand above the names of the columns.
    top = next((row for row, line in enumerate(lines) if set(_NEEDED_COLUMNS) <= set(_headings(line))), 0)
    if len(lines := [line for line in lines[top:] if not line[0].startswith("```")]) < 2:
        raise ValueError(f"{table} holds no cases: expected {_TABLE}")
    if len(lines) - 1 > limits.MAX_FILES:
        raise ValueError(f"{table} has {len(lines) - 1:,} cases, over the limit of {limits.MAX_FILES:,}")
    columns = _headings(lines[0])
    _check_columns(columns, table)
    cases = []
    for number, cells in enumerate(lines[1:], 1):
        row = dict(zip(columns, cells, strict=False))
        if any(map(row.get, _FILE_COLUMNS)):
            cases.append(_row_case(row, table, number))
        else:  # a total, or a remark
            log.warning("%s: the row %r names no file, and is left out", table, next(filter(None, cells)))
    if not cases:
        raise ValueError(f"{table} holds no cases: expected {_TABLE}")
    return cases


def _headings(line: list[str]) -> list[str]:
    """R turns "Kernel size" into Kernel.size."""
    return [re.sub(r"[\s.-]+", "_", title.lower()) for title in line]


def _check_columns(columns: list[str], table: Path) -> None:
    if missing := [column for column in _NEEDED_COLUMNS if column not in columns]:
        raise ValueError(f"{table} has no column {missing[0]!r}: expected {_TABLE}")
    others = [column for column in columns if column not in _COLUMNS]
    for column in _COLUMNS:
        if columns.count(column) > 1:
            raise ValueError(f"{table} has two columns named {column!r}")
        if column not in columns and (near := difflib.get_close_matches(column, others, 1, 0.8)):
            log.warning("%s: the column %r is not read: did you mean %r?", table, near[0], column)


def _row_case(cells: Mapping[str, str], table: Path, number: int) -> Case:
    def is_missing(column: str, cell: str) -> bool:
        return column != "name" and cell.lower() in _MISSING and not (table.parent / cell).exists()

    row = {column: cell for column, cell in cells.items() if cell and not is_missing(column, cell)}

    def file(column: str) -> Path:
        if column not in row:
            raise ValueError(f"{table}, case {number}: the {column} cell is empty")
        typed = table.parent / row[column]
        is_from_windows = "\\" in row[column] and not typed.exists()
        return table.parent / row[column].replace("\\", "/") if is_from_windows else typed

    def whole_number(column: str) -> int | None:
        if column not in row:
            return None
        if not is_number(row[column]) or not parse_number(row[column]).is_integer():
            raise ValueError(f"{table}, case {number}: {column} must be a whole number, got {row[column]!r}")
        return int(parse_number(row[column]))

    def load() -> Sample:
        kernel = read_kernel(file("kernel")) if "kernel" in row else None
        reference = file("reference") if "reference" in row else None
        return read_sample(file("blurred"), file("sharp"), kernel, reference)

    kernel_size = "auto" if row.get("kernel_size", "").lower() == "auto" else whole_number("kernel_size")
    files = tuple(file(column) for column in _FILE_COLUMNS if column in row)
    name = row.get("name") or file("blurred").stem
    return Case(name, load, kernel_size, whole_number("border"), "kernel" in row, files)
