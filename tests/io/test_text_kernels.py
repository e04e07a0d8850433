"""The labels around a text matrix, as R, pandas and spreadsheets write them."""

import numpy as np
import pytest

from deblur_torch.io import limits
from deblur_torch.io.kernels import read_psfs

COUNTS = np.array([[0, 1, 0, 0, 0], [2, 9, 4, 0, 0], [0, 3, 7, 5, 0], [0, 0, 0, 6, 1], [0, 0, 0, 0, 2]])

# The separator, the corner's cells, a column's label, and a row's labels; {0} counts from 0 and {1} from 1.
FORMS = {
    "pandas to_csv": (",", [""], "{0}", ["{0}"]),
    "pandas index=False": (",", [], "{0}", []),
    "pandas header=False": (",", None, None, ["{0}"]),
    "pandas index_label": (",", ["row"], "{0}", ["{0}"]),
    "pandas read and written again": (",", ["", "Unnamed: 0"], "{0}", ["{0}", "{0}"]),
    "pandas to_string": ("  ", [], "{0}", ["{0}"]),
    "R write.table": (" ", [], '"V{1}"', ['"{1}"']),
    "R write.table, tabs": ("\t", [], '"V{1}"', ['"{1}"']),
    "R write.table, quote=FALSE": (" ", [], "V{1}", ["{1}"]),
    "R write.table, col.names=FALSE": (" ", None, None, ['"{1}"']),
    "R write.table, row.names=FALSE": (" ", [], '"V{1}"', []),
    "R write.table, named rows": (" ", [], '"c {1}"', ['"r {1}"']),
    "R write.csv2": (";", ['""'], '"V{1}"', ['"{1}"']),
    "R read and written again": (",", ['""', '"X"'], '"V{1}"', ['"{1}"', "{1}"]),
    "R print": (" ", [], "[,{1}]", ["[{1},]"]),
    "a sheet's numbered columns": (",", [], "{1}", []),
    "a sheet's numbered columns and rows": (";", [""], "{1}", ["{1}"]),
    "a sheet's column of rows": (",", ["row"], "col{1}", ["{1}"]),
    "a sheet's words": ("\t", ["y\\x"], "{1}", ["Row {1}"]),
    "offsets from the origin": (",", [""], "{2}", ["{2}"]),
    "positions in micrometres": (",", ["y/x"], "{3}", ["{3}"]),
    "ImageJ's results": ("\t", [" "], "X{0}", ["{1}"]),
}


def labelled(values, separator, corner, column, margin):
    def label(form, index):
        return form.format(index, index + 1, index - 2, index / 4 - 0.5)

    lines = [[*(label(form, y) for form in margin), *map(str, row)] for y, row in enumerate(values.tolist())]
    header = [] if column is None else [[*corner, *(label(column, x) for x in range(values.shape[1]))]]
    text = "\n".join(separator.join(line) for line in header + lines)
    return text.replace(".", ",") if separator == ";" else text


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("values", [COUNTS, COUNTS / 40], ids=["counts", "fractions"])
def test_labels_are_not_read_as_values(tmp_path, form, values):
    (tmp_path / "k").write_text(labelled(values, *FORMS[form]))
    np.testing.assert_allclose(read_psfs(tmp_path / "k", [])[0], COUNTS / 40, atol=1e-7)


def test_numbers_that_were_taken_for_labels_get_a_note(tmp_path):
    (tmp_path / "k").write_text(labelled(COUNTS, ",", [], "{1}", []))
    read_psfs(tmp_path / "k", notes := [])[0]
    assert notes == ["the kernel's first row, 1 to 5, was taken as column labels"]


@pytest.mark.parametrize(
    "rows",
    [[[1, 2, 3, 4, 5]], [[1], [2], [3], [4], [5]], [[1, 2, 3, 4, 5]] * 3, [[0, 1, 0], [1, 4, 1], [2, 1, 0]]],
)
def test_a_kernel_that_counts_up_is_no_label(tmp_path, rows):
    np.savetxt(tmp_path / "k", rows, "%d")
    np.testing.assert_allclose(read_psfs(tmp_path / "k", [])[0], np.divide(rows, np.sum(rows)), atol=1e-7)


@pytest.mark.parametrize("text", ["NA NA NA\n0 1 0\n0 1 0", "NA,1,0\nNA,1,0\nNA,1,0"])
def test_missing_values_are_no_labels(tmp_path, text):
    (tmp_path / "k").write_text(text)
    with pytest.raises(ValueError, match="'NA' in row 1"):
        read_psfs(tmp_path / "k", [])[0]


def test_row_labels_in_the_last_column_are_refused(tmp_path):
    np.savetxt(tmp_path / "k", np.column_stack([COUNTS, range(1, 6)]), "%d")
    with pytest.raises(ValueError, match="1 to 5 in its last column"):
        read_psfs(tmp_path / "k", [])[0]


@pytest.mark.parametrize("separator", [" ", ","])
def test_too_many_values_are_refused_before_they_are_split(tmp_path, separator):
    (tmp_path / "k").write_text((separator.join("0" * 2300) + "\n") * 2300)
    with pytest.raises(ValueError, match="over the limit of 5,000,000 cells"):
        read_psfs(tmp_path / "k", [])[0]


def test_too_long_a_file_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "k").open("wb") as file:
        file.truncate(limits.MAX_TABLE_BYTES + 1)
    with pytest.raises(ValueError, match="over the limit of 128 MiB"):
        read_psfs(tmp_path / "k", [])[0]
