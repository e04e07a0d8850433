import numpy as np
import pytest
import tifffile
from PIL import Image

from deblur_torch.io.records import without_local_paths
from tests.tasks.photos import BLURRED, error_of, names, save, snapshot


def results(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*_deblurred.*"))


@pytest.fixture
def tree(deblur, tmp_path):
    for name in ("in/trip/a.png", "in/trip/day 2/b.bmp", "in/.cache/c.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        save(name)
    (tmp_path / "in/trip/loop").symlink_to(tmp_path / "in")


def test_nested_folders_are_mirrored_and_an_output_among_them_is_left_out(deblur, tree, tmp_path):
    for _ in range(2):
        deblur("in", "in/out")
    assert results(tmp_path / "in/out") == [
        "a_deblurred.png",
        "trip/a_deblurred.png",
        "trip/day 2/b_deblurred.bmp",
    ]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [("in/*.png", ["a_deblurred.png"]), ("in/t*/**/*.bmp", ["trip/day 2/b_deblurred.bmp"])],
)
def test_a_pattern_chooses_photos(deblur, tree, tmp_path, pattern, expected):
    (tmp_path / "in/trip/loop").unlink()
    deblur(pattern)
    assert results(tmp_path / "out") == expected


def test_a_pattern_that_matches_nothing_says_so(deblur):
    with pytest.raises(ValueError, match="matches no photos"):
        deblur("in/*.jpg")


@pytest.mark.parametrize(("name", "format"), [("sharp.png", "PNG"), ("new/sharp.JPG", "JPEG")])
def test_output_may_name_the_picture(deblur, name, format):
    tifffile.imwrite("in/deep.tif", BLURRED * np.uint16(256))
    for noise in (0.05, "auto"):  # the second run replaces the first one's result
        deblur("in/deep.tif", name, noise=noise)
    with Image.open(name) as image:
        assert image.format == format and error_of(image) < 0.7 * error_of(BLURRED)


def test_a_named_picture_replaces_no_other_file(deblur, tmp_path):
    save("in/mine.png")
    before = snapshot(tmp_path / "in")
    for name in ("in/mine.png", "in/a.png"):
        with pytest.raises(FileExistsError, match="would replace"):
            deblur(output=name)
    with pytest.raises(ValueError, match="must be one photo"):
        deblur("in", "sharp.png")
    assert snapshot(tmp_path / "in") == before and names(tmp_path) == ["in", "k.txt"]


def test_a_record_names_no_folder_above_the_working_one(deblur, tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    for name, samples in (("a.png", BLURRED), ("../a.png", BLURRED[::-1])):
        save(name, samples)
    for photo in ("a.png", tmp_path / "a.png", tmp_path / "in/a.png"):
        deblur(str(photo), f"{photo == 'a.png'}", kernel=str(tmp_path / "k.txt"))
    records = [(tmp_path / name).read_text() for name in ("True/a.json", "False/a.json", "False/a_2.json")]
    assert not any(tmp_path.name in text for text in records) and '"path": "a.png"' in records[0]
    message = f"cannot read {tmp_path}/work/in/a.png or '{tmp_path}/b/c.png': 1/2 is left"
    assert without_local_paths([message]) == ["cannot read in/a.png or '.../c.png': 1/2 is left"]


@pytest.mark.parametrize("metadata", [True, False])
def test_a_jpeg_that_is_left_as_it_is_keeps_its_pixels(deblur, metadata):
    Image.fromarray(BLURRED).save("b.jpg", comment="mine")
    deblur("b.jpg", strength=0, metadata=metadata)
    with Image.open("b.jpg") as before, Image.open("out/b_deblurred.jpg") as after:
        assert np.array_equal(before, after) and ("comment" in after.info) == metadata


@pytest.mark.parametrize("folder", ["/home/Jane O'Hara/secret work", "../Jane Doe", "~/jane"])
def test_no_outer_folder_survives_in_a_message(folder):
    text = f"cannot read {folder}/a.png or {folder}/b.png: 1/2 is left"
    assert without_local_paths(text) == "cannot read .../a.png or .../b.png: 1/2 is left"
    assert without_local_paths(f"{folder}/a b.png") == ".../a b.png"
