"""Text tables as spreadsheets save and open them."""

import csv
import io
import logging
import re
from collections.abc import Iterable, Sequence
from itertools import accumulate
from pathlib import Path

from charset_normalizer import from_bytes

from . import limits
from .atomic import atomic_write
from .formats import read_header

log = logging.getLogger(__name__)

# Left to choose from all encodings, charset-normalizer takes a short Western table for Chinese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
# The comma is last, since it may be a decimal mark beside any of the others.
_SEPARATORS = "\t;|,"
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(\S+)')
_LABEL = re.compile(r"\[\d+,\]|[^\W\d][\w ]*")
_SAMPLE_LENGTH = 2**20  # characters, from which the separator is found
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def read_rows(path: str | Path) -> list[list[str]]:
    """The trimmed cells of every row that is not blank, without the columns that are blank throughout.

    The encoding and the separator are found from the content. Rows may differ in length. R leaves out the
    corner above its row numbers, which is put back as a blank cell.
    """
    text = _decode(Path(path))
    declared = re.match(r'"?sep=(.)"?.*\n', text, re.IGNORECASE)
    try:
        text, separator = (text[declared.end() :], declared[1]) if declared else (text, _find_separator(text))
        _check_cell_count(text, separator, path)
        rows = _split(text, separator)
    except csv.Error as error:
        raise ValueError(f"{path} is not a text table: {error}") from error
    if len(rows) > 1 and _lacks_corner(rows[0], rows[1:]):
        rows[0].insert(0, "")
    used = sorted({column for row in rows for column, cell in enumerate(row) if cell})
    rows = [[row[column] for column in used if column < len(row)] for row in rows]
    return [list(map(_unguard, row)) for row in rows] if "'" in text else rows


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_plain_signs(cell)) is not None


def are_numbers(cells: Sequence[str]) -> bool:
    """As `is_number` on each, and several times as fast on a long row."""
    return all(map(_NUMBER.fullmatch, cells)) or all(map(is_number, cells))


def parse_number(cell: str) -> float:
    """A number with a decimal point or a decimal comma."""
    if not is_number(cell):
        raise ValueError(f"expected a number, not {cell!r}")
    return float(_plain_signs(cell).lower().replace(",", ".").replace("d", "e"))


def write_rows(path: str | Path, rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8 CSV atomically. None is a blank cell.

    A string that a spreadsheet would run as a formula gets a leading apostrophe, which `read_rows` drops.
    """
    cells = [[_guard(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
    text = io.StringIO()
    csv.writer(text).writerows(cells)
    # Excel takes a file with no byte-order mark to be in the local code page.
    encoding = "utf-8" if text.getvalue().isascii() else "utf-8-sig"
    with atomic_write(path) as partial:
        partial.write_bytes(text.getvalue().encode(encoding, "backslashreplace"))


def _guard(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) and not is_number(cell) else cell


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _plain_signs(cell: str) -> str:
    return cell.strip().replace("\N{MINUS SIGN}", "-")


def _decode(path: Path) -> str:
    if len(data := read_header(path, limits.MAX_TABLE_BYTES + 1)) > limits.MAX_TABLE_BYTES:
        raise _too_large(path, f"{limits.MAX_TABLE_BYTES >> 20} MiB")
    match = from_bytes(data, cp_isolation=_ENCODINGS, threshold=1).best()
    text = re.sub(r"\r+\n?", "\n", str(match).replace("\ufeff", "")).rstrip("\x1a\0")
    if match is None or re.search(r"[\0-\x08]", text):
        raise ValueError(f"{path} is not a text table: save it as CSV, in UTF-8")
    if match.encoding == "cp1252" and not text.isascii():
        log.warning("%s was read as Windows-1252. Save it as UTF-8 if names are wrong", path)
    return text


def _too_large(path: str | Path, limit: str) -> ValueError:
    return ValueError(
        f"{path} is over the limit of {limit} for a text table (a kernel may be larger as .npy)"
    )


def _check_cell_count(text: str, separator: str | None, path: str | Path) -> None:
    """Counted without splitting the whole text, which would take many times its size."""
    if separator is None:
        parts = (text[start : start + _SAMPLE_LENGTH] for start in range(0, len(text), _SAMPLE_LENGTH))
        counts = accumulate(len(part.split()) for part in parts)
    else:
        counts = accumulate(map(text.count, (separator, "\n")))
    if any(count > limits.MAX_TABLE_CELLS for count in counts):
        raise _too_large(path, f"{limits.MAX_TABLE_CELLS:,} cells")


def _lacks_corner(header: list[str], rows: list[list[str]]) -> bool:
    if header[0].startswith(("#", "%")) or any(map(is_number, header)):
        return False
    if any(len(row) != len(header) + 1 for row in rows):
        return False
    names = [row[0] for row in rows]
    return len(header) > 1 and all(map(str.isdigit, names)) and len(set(names)) == len(names)


def _split(text: str, separator: str | None) -> list[list[str]]:
    """With no separator, at white space."""
    if separator is None:
        return [cells for line in text.split("\n") if any(cells := _words(line))]
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return [cells for row in reader if any(cells := [cell.strip() for cell in row])]


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [re.sub(r'[\\"]"', '"', quoted) or bare for quoted, bare in _WORD.findall(line)]


def _find_separator(text: str) -> str | None:
    sample = text[:_SAMPLE_LENGTH]
    # A row may begin with a label, as in R's "[1,] 0.1 0.2".
    words = [row for row in _split(sample, None) if not row[0].startswith("#")]
    spaced = sum(len(row) > 1 and are_numbers(row[1:] if _LABEL.fullmatch(row[0]) else row) for row in words)
    if "\t" not in sample and 2 * spaced > len(words):
        return None
    # Cut short, since csv refuses a long cell, which a wrong separator makes of a whole line.
    lines = "\n".join(line[:10_000] for line in sample.split("\n"))
    for separator in _SEPARATORS:
        rows = [row for row in _split(lines, separator) if not row[0].startswith("#")]
        if rows and 2 * sum(len(row) > 1 for row in rows) >= len(rows):
            return separator
    return None if spaced or 2 * sum(len(row) > 1 for row in words) > len(words) else ","
