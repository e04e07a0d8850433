"""Text tables as spreadsheets save and open them."""

import codecs
import csv
import io
import logging
import re
from collections.abc import Iterable
from pathlib import Path

from .atomic import atomic_write

log = logging.getLogger(__name__)

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The comma is last, since it may be a decimal mark beside any of the others.
_SEPARATORS = "\t;|,"
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def read_rows(path: str | Path) -> list[list[str]]:
    """The trimmed cells of every row that is not blank, without the columns that are blank throughout.

    The encoding and the separator are found from the content. Rows may differ in length.
    """
    text = _decode(Path(path))
    declared = re.match(r'"?sep=(.)"?.*\n', text, re.IGNORECASE)
    try:
        rows = _split(text[declared.end() :], declared[1]) if declared else _split_by_content(text)
    except csv.Error as error:
        raise ValueError(f"{path} is not a text table: {error}") from error
    used = sorted({column for row in rows for column, cell in enumerate(row) if cell})
    return [[_unguard(row[column]) for column in used if column < len(row)] for row in rows]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_plain_signs(cell)) is not None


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
    try:
        data = path.read_bytes()
    except OSError as error:
        raise type(error)(f"cannot read {path}: {error.strerror}") from error
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
        guessed = False
    except UnicodeDecodeError:
        # Byte by byte, since a UTF-8 table may have had one name pasted in from elsewhere.
        text, guessed = re.sub("[\udc80-\udcff]", _as_western, data.decode("utf-8", "surrogateescape")), True
    text = re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a\0")
    if re.search(r"[\0-\x08]", text):
        raise ValueError(f"{path} is not a text table: save it as CSV")
    if guessed:
        log.warning(
            "%s is not UTF-8, so it was read as Windows-1252. Save it as UTF-8 if names are wrong", path
        )
    return text


def _as_western(escaped: re.Match[str]) -> str:
    return escaped[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _split(text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return [cells for row in reader if any(cells := [cell.strip() for cell in row])]


def _split_by_content(text: str) -> list[list[str]]:
    words = [line.split() for line in text.split("\n") if line.strip()]
    data = [row for row in words if not row[0].startswith("#")]
    spaced_numbers = sum(len(row) > 1 and all(map(is_number, row)) for row in data)
    if "\t" not in text and 2 * spaced_numbers > len(data):
        return words
    for separator in _SEPARATORS:
        rows = _split(text, separator)
        data = [row for row in rows if not row[0].startswith("#")]
        if data and 2 * sum(len(row) > 1 for row in data) >= len(data):
            return rows
    return words if spaced_numbers else _split(text, ",")
