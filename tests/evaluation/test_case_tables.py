import struct
import zlib

import pytest
from PIL import Image

from deblur_torch.evaluation.case_tables import table_cases
from deblur_torch.io import limits
from deblur_torch.io.outputs import list_photos
from deblur_torch.tasks.photos.paths import find_jobs

R_ROWS = '"1" "a b" "a.png" "s.png" "k.txt" 9\n"2" "NA" "b.png" "s.png" NA NA\n'
R_TABLE = '"name" "blurred" "sharp" "kernel" "kernel.size"\n' + R_ROWS
R_CSV = R_TABLE.replace("a b", "a_b").replace(" ", ",").replace("a_b", "a b")


@pytest.mark.parametrize(
    "text",
    [
        R_TABLE,
        R_CSV,
        f'```\n"",{R_CSV},Total,,,,9\n```\n',
        '"",' + R_CSV,
        R_CSV.replace(",NA", ","),
        ",name,blurred,sharp,kernel,kernel_size\n0,a b,a.png,s.png,k.txt,9.0\n1,NA,b.png,s.png,,\n",
        "Name;Blurred;Sharp;Kernel;Kernel size\na b;a.png;s.png;k.txt;9,0\nNA;b.png;s.png;None;NaN\n",
    ],
)
def test_tables_of_r_pandas_and_spreadsheets(tmp_path, text):
    (tmp_path / "cases.csv").write_text(text)
    found = [
        (case.name, case.kernel_size, [file.name for file in case.files]) for case in table_cases(tmp_path)
    ]
    assert found == [("a b", 9, ["a.png", "s.png", "k.txt"]), ("NA", None, ["b.png", "s.png"])]


def test_doubtful_columns_are_named(tmp_path, caplog):
    (tmp_path / "cases.csv").write_text("blurred,sharp,kernal\na.png,s.png,k.txt\n")
    table_cases(tmp_path)
    assert "'kernal' is not read: did you mean 'kernel'" in caplog.text
    (tmp_path / "cases.csv").write_text("blurred,sharp,sharp\na.png,s.png,t.png\n")
    with pytest.raises(ValueError, match="two columns named 'sharp'"):
        table_cases(tmp_path)


def test_a_huge_picture_in_a_table_is_refused_from_its_header(tmp_path):
    Image.new("L", (8, 8)).save(tmp_path / "a.png")
    content = (tmp_path / "a.png").read_bytes()
    header = b"IHDR" + struct.pack(">II", 15812, 15812) + content[24:29]
    (tmp_path / "a.png").write_bytes(
        content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:]
    )
    (tmp_path / "cases.csv").write_text("blurred,sharp\na.png,a.png\n")
    with pytest.raises(ValueError, match=r"250\.02 megapixels, over the limit of 250"):
        table_cases(tmp_path)[0].load()


def test_tables_folders_and_patterns_have_one_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILES", 2)
    for name in "abc":
        (tmp_path / "in" / name).mkdir(parents=True)
        (tmp_path / "in" / name / "a.png").touch()
    (tmp_path / "cases.csv").write_text("blurred,sharp\na,s\nb,s\nc,s\n")
    for read in (
        lambda: table_cases(tmp_path),
        lambda: list_photos(tmp_path / "in", recursive=True),
        lambda: find_jobs(tmp_path / "in", tmp_path / "out", []),
        lambda: find_jobs(tmp_path / "in/*/*.png", tmp_path / "out", []),
    ):
        with pytest.raises(ValueError, match="the limit of 2"):
            read()
    assert len(find_jobs(tmp_path / "in/[ab]", tmp_path / "out", [])) == 2
