import csv

import pytest

from deblur_torch.io.tables import parse_number, read_rows, write_rows

ROWS = [["name", "file", "size"], ["café", "a,b;c.png", "31"], ["two", "", "51"]]


def table(separator):
    return "".join(separator.join(f'"{c}"' if "," in c else c for c in row) + "\n" for row in ROWS)


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_separators_are_found(tmp_path, separator, encoding):
    (tmp_path / "t").write_bytes(table(separator).encode(encoding))
    assert read_rows(tmp_path / "t") == ROWS


@pytest.mark.parametrize(
    "text",
    [
        table(",").replace("\n", "\r\n"),
        table(",").replace("\n", "\r"),
        table(",").replace("\n", "\n\n,,\n"),
        table(",").replace("\n", ",,\n"),
        table("\t").replace("\t", " \t "),
        "sep=:\n" + table(":"),
    ],
)
def test_spreadsheet_habits_change_nothing(tmp_path, text):
    (tmp_path / "t").write_bytes(text.encode())
    assert read_rows(tmp_path / "t") == ROWS


def test_bytes_that_are_not_utf8_are_read_as_western_with_a_warning(tmp_path, caplog):
    (tmp_path / "t").write_bytes("name,place\nniño,Zürich".encode("cp1252"))
    assert read_rows(tmp_path / "t") == [["name", "place"], ["niño", "Zürich"]]
    assert "Windows-1252" in caplog.text


def test_a_workbook_is_refused(tmp_path):
    (tmp_path / "t.xlsx").write_bytes(b"PK\3\4\x14\0\6\0workbook")
    with pytest.raises(ValueError, match="save it as CSV"):
        read_rows(tmp_path / "t.xlsx")


@pytest.mark.parametrize(("cell", "value"), [("0,5", 0.5), ("−1.5E-2", -0.015), (".5", 0.5), ("1D2", 100)])
def test_numbers(cell, value):
    assert parse_number(cell) == value


def test_text_stays_text_in_a_spreadsheet_and_comes_back(tmp_path):
    names = ["=1+1", "@home", "-draft", "'=quoted", 'a "b", c', "写真"]
    write_rows(tmp_path / "t.csv", [[name, -1.5, None, 2] for name in names])
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        stored = list(csv.reader(file))
    assert stored[0] == ["'=1+1", "-1.5", "", "2"]
    assert not any(row[0].startswith(("=", "@", "-")) for row in stored)
    assert [row[0] for row in read_rows(tmp_path / "t.csv")] == names
