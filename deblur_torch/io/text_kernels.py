"""A kernel as a text matrix, with or without the labels that R, pandas and spreadsheets put around it."""

import re
from pathlib import Path

import numpy as np

from .decoding import Refusal
from .tables import are_numbers, is_number, parse_number, read_rows

_FAILED_CELL = re.compile(r"#[A-Z/0]+[!?]|#N/A|#NV")  # a spreadsheet's error, which is no comment
_MISSING = ("NA", "<NA>", "None", "null")
_MIN_LONE_COUNT = 4  # among whole numbers, 0 1 2 may well be a row of the kernel

Rows = list[list[str]]


def read_text_kernel(path: Path, notes: list[str]) -> np.ndarray:
    """(h, w). Where numbers were taken for labels and nothing else marked them so, `notes` says it."""
    rows = [row for row in read_rows(path) if not _is_comment(row)]
    if rows and not any(is_number(cell) for row in rows for cell in row):
        raise Refusal("holds no numbers: expected .npy, a text matrix or a picture")
    header, rows = _split_header(rows, notes)
    rows = _without_row_labels(header, rows, notes)
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise Refusal(f"has {len(rows[0])} values in its first row and {len(row)} in row {number}")
        if not are_numbers(row):
            cell = next(cell for cell in row if not is_number(cell))
            raise Refusal(f"has {cell!r} in row {number}: expected a number")
    _refuse_stray_labels(rows)
    like_fractions = all(len(row) == 2 and row[0] == "0" and row[1].isdigit() for row in rows)
    if len(rows) > 1 and like_fractions and b"," in path.read_bytes():
        raise Refusal("could be two columns, or one with decimal commas: use points")
    try:
        return np.array(rows, np.float64, ndmin=2)
    except ValueError:  # decimal commas, and other spellings that NumPy lacks
        return np.array([[parse_number(cell) for cell in row] for row in rows], ndmin=2)


def _split_header(rows: Rows, notes: list[str]) -> tuple[list[str], Rows]:
    """The last of the titles and column labels, and the rows below it."""
    header: list[str] = []
    while rows and _is_title(rows[0], len(rows[-1])):
        header, rows = rows[0], rows[1:]
    if len(rows) < 2:
        return header, rows
    first, body = rows[0], rows[1:]
    corners = next((column for column, cell in enumerate(first) if is_number(cell)), len(first))
    labels = first[corners:]
    has_corner = corners > 0 and is_number(body[0][0]) if first[0] else bool(body[0][0])
    if (has_corner and _increases(labels)) or (len(first) < len(body[0]) and _is_count(labels)):
        return first, body
    if _is_count(labels) and labels != body[0][corners:] and _stands_out(labels, body):
        notes.append(f"the kernel's first row, {labels[0]} to {labels[-1]}, was taken as column labels")
        return first, body
    return header, rows


def _without_row_labels(header: list[str], rows: Rows, notes: list[str]) -> Rows:
    while rows and len(rows[0]) > 1 and _has_row_labels(header, rows, notes):
        header, rows = header[len(header) == len(rows[0]) :], [row[1:] for row in rows]
        # pandas writes a second index after reset_index, or when a file was read back with its first.
        margin = [cell for row in rows for cell in row[:1]]
        if not all(rows) or not (_increases(margin) or all(map(_is_word, margin))):
            break
    return rows


def _refuse_stray_labels(rows: Rows) -> None:
    if len(rows) >= _MIN_LONE_COUNT and len(rows[0]) > 1:
        last, before = ([row[column] for row in rows] for column in (-1, -2))
        if _is_count(last) and last != before:
            raise Refusal(f"has {last[0]} to {last[-1]} in its last column: row labels must come first")


def _has_row_labels(header: list[str], rows: Rows, notes: list[str]) -> bool:
    margin, rest, width = [row[0] for row in rows], [row[1:] for row in rows], len(rows[0])
    if not any(margin) or (len(rows) > 1 and all(map(_is_word, margin))):
        return True
    labels_each_column = len(header) == width and all(header[1:])
    if labels_each_column and (not header[0] or (_is_corner(header) and _increases(margin))):
        return True
    if not _is_count(margin) or (labels_each_column and width == len(rows)):  # square with this column
        return False
    if len(header) == width - 1:
        return True
    if margin != [cell for row in rest for cell in row[:1]] and _stands_out(margin, rest):
        notes.append(f"the kernel's first column, {margin[0]} to {margin[-1]}, was taken as row labels")
        return True
    return False


def _is_corner(header: list[str]) -> bool:
    """Whether the first label is of another kind than the last: `row, V1, V2`, or `y, 1, 2`."""
    first, last = (re.sub(r"[-+]?\d+", "0", cell) for cell in (header[0], header[-1]))
    are_letters = len(first) == len(last) == 1 and (first + last).isalpha()  # a spreadsheet's A, B, C
    return first != last and not are_letters


def _increases(cells: list[str]) -> bool:
    return len(cells) > 1 and are_numbers(cells) and bool((np.diff(list(map(parse_number, cells))) > 0).all())


def _is_count(cells: list[str]) -> bool:
    """Whole numbers that go up by one, from 0, from 1, or around 0."""
    if not _increases(cells):
        return False
    values = list(map(parse_number, cells))
    return any(values == list(range(start, start + len(values))) for start in (0, 1, -(len(values) // 2)))


def _stands_out(count: list[str], rest: Rows) -> bool:
    """Whether consecutive integers must be labels: there are many, or the other cells are fractions."""
    if len(count) >= _MIN_LONE_COUNT:
        return True
    cells = (cell for row in rest for cell in row if is_number(cell))
    return len(count) > 2 and not all(parse_number(cell).is_integer() for cell in cells)


def _is_word(cell: str) -> bool:
    return bool(cell) and not (is_number(cell) or cell in _MISSING or _FAILED_CELL.fullmatch(cell))


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(("#", "%", "```")) and not _FAILED_CELL.fullmatch(row[0])


def _is_title(row: list[str], width: int) -> bool:
    if any(cell in _MISSING or _FAILED_CELL.fullmatch(cell) for cell in row):
        return False
    return not any(map(is_number, row)) or (not is_number(row[0]) and len(row) != width)
