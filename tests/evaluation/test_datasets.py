import numpy as np
import pytest
import torch
from PIL import Image
from scipy.io import savemat

from deblur_torch.evaluation.datasets import load_cases, photo_cases, synthetic_cases, table_cases
from deblur_torch.evaluation.public_sets import lai_cases, levin_cases, sun_cases
from deblur_torch.io.images import write_image
from deblur_torch.ops.convolution import convolve
from deblur_torch.simulate import sample_photo
from deblur_torch.simulate.samples import PHOTOS


@pytest.fixture(scope="module")
def sample():
    return synthetic_cases(["camera"], 1, 11, 0.01, 80, 0)[0].load()


def save(path, values, mode="L"):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray((255 * values.squeeze()).round().byte().numpy()).convert(mode).save(path)


def assert_same(case, sample):
    for part in ("blurred", "sharp", "kernel"):
        found, expected = getattr(case.load(), part), getattr(sample, part)
        torch.testing.assert_close(found, expected.expand_as(found), atol=0.003, rtol=0)


def test_each_synthetic_case_has_another_view_and_stands_alone():
    cases = synthetic_cases([*PHOTOS, "motorcycle"], 1, 9, 0.01, 64, 0)
    for sample in (case.load() for case in cases):
        assert 0.02 < (sample.reference[:, 4:-4, 4:-4] - sample.sharp).abs().mean() < 0.4
    alone, other = (synthetic_cases(["chelsea"], 2, 9, 0.01, 64, seed)[0].load() for seed in (0, 1))
    assert alone.blurred.equal(cases[2].load().blurred) and not other.kernel.equal(alone.kernel)


@pytest.mark.parametrize(("separator", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")])
def test_tables_as_spreadsheets_save_them(tmp_path, sample, separator, encoding):
    save(tmp_path / "in" / "flou é.png", sample.blurred)
    save(tmp_path / "net.png", sample.sharp)
    np.savetxt(tmp_path / "k.txt", sample.kernel)
    rows = [
        ["Name", "Blurred", "Sharp ", "Kernel", "Reference", "Kernel size", "Border", ""],
        [""] * 8,
        ["", "in\\flou é.png", "net.png", "k.txt", "", '"15,0"', "4", ""],
        ["two", "in/flou é.png", "net.png", "k.txt", "net.png"],
    ]
    (tmp_path / "cases.csv").write_bytes("\r\n".join(map(separator.join, rows)).encode(encoding))
    cases = table_cases(str(tmp_path))
    assert [(case.name, case.kernel_size, case.border) for case in cases] == [
        ("flou é", 15, 4),
        ("two", None, None),
    ]
    assert_same(cases[0], sample)
    assert cases[0].load().reference is None and cases[1].load().reference.equal(cases[1].load().sharp)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "no cases"),
        ("blurred,kernel\na,b", "no column 'sharp'"),
        ("blurred,sharp,kernel,border\na,b,c,2.5", "case 1: border must be a whole number"),
    ],
)
def test_bad_tables(tmp_path, text, expected):
    (tmp_path / "cases.csv").write_text(text)
    with pytest.raises(ValueError, match=expected):
        table_cases(str(tmp_path / "cases.csv"))


def test_names_that_differ_only_in_case_are_refused(tmp_path):
    (tmp_path / "cases.csv").write_text("blurred,sharp,kernel\na.png,b,c\nA.jpg,b,c")
    with pytest.raises(ValueError, match="two cases named 'A'"):
        load_cases({"_target_": "deblur_torch.evaluation.datasets.table_cases", "path": tmp_path}, "test")


def test_a_loader_of_the_users_may_not_repeat_a_name():
    case = synthetic_cases(["camera"], 1, 11, 0.01, 80, 0)[0]
    with pytest.raises(ValueError, match="dataset=own holds two cases named"):
        load_cases({"_target_": "itertools.repeat", "name": "own", "object": case, "times": 2}, "test")


def test_levins_files(tmp_path, sample):
    arrays = {"x": sample.sharp[0], "y": sample.blurred[0], "f": sample.kernel.flip(0, 1)}
    savemat(tmp_path / "im05_flit01.mat", {key: value.double().numpy() for key, value in arrays.items()})
    (tmp_path / "im05_flit02.mat").write_text("truncated")
    good, bad = levin_cases(str(tmp_path), 31, 15)
    assert_same(good, sample)
    with pytest.raises(ValueError, match="im05_flit02"):
        bad.load()


@pytest.mark.parametrize("flips", [(), (0, 1)])
def test_suns_files_with_kernels_either_way_up(tmp_path, sample, flips):
    for scene in (10, 2):
        save(tmp_path / "input80imgs8kernels" / f"{scene}_3_blurred.png", sample.blurred)
        save(tmp_path / "results" / f"img{scene}_groundtruth_img.png", sample.sharp)
    with pytest.raises(FileNotFoundError, match="kernel 3 is not in"):
        sun_cases(str(tmp_path), 51, 50)
    save(tmp_path / "kernel3_groundtruth_kernel.png", sample.kernel.flip(flips) / sample.kernel.max())
    cases = sun_cases(str(tmp_path), 51, 50)
    assert [case.name for case in cases] == ["2_3_blurred", "10_3_blurred"]
    assert_same(cases[0], sample)


def test_lais_files(tmp_path, sample):
    save(tmp_path / "uniform" / "text_05_kernel_02.png", sample.blurred, "RGB")
    save(tmp_path / "ground_truth" / "text_05.png", sample.sharp, "RGBA")
    save(tmp_path / "kernels" / "kernel_02.png", sample.kernel.flip(0, 1) / sample.kernel.max())
    (case,) = lai_cases(str(tmp_path), 6, 50)
    assert case.kernel_size == 17
    assert_same(case, sample)


@pytest.mark.parametrize("loader", [levin_cases, sun_cases, lai_cases])
def test_a_missing_set_says_what_and_where(tmp_path, loader):
    for path in (None, str(tmp_path), str(tmp_path / "absent")):
        with pytest.raises((ValueError, OSError), match=r"expects a folder that holds .* published at http"):
            loader(path, 31, 15)


@pytest.mark.parametrize(
    ("name", "loader", "settings"),
    [("levin", levin_cases, (31, 15)), ("sun", sun_cases, (51, 50)), ("lai", lai_cases, (6, 50))],
)
def test_the_public_sets_match_their_tables(public_data, name, loader, settings):
    listed = {case.name: case for case in table_cases(str(public_data / name))}
    for case in loader(str(public_data / name), *settings)[:4]:
        assert (case.kernel_size, case.border) == (listed[case.name].kernel_size, listed[case.name].border)
        assert_same(case, listed[case.name].load())


@pytest.mark.parametrize(
    "title", ["My cases\n", "My cases,,\n,,\n", "Set 2; made in May\n\n# blurred first\n"]
)
def test_a_title_may_stand_above_the_columns(tmp_path, title):
    (tmp_path / "cases.csv").write_text(f"{title}name,blurred,sharp\na,1.png,2.png\n")
    assert [case.name for case in table_cases(str(tmp_path))] == ["a"]


def test_a_folder_of_sharp_photos_is_shaken(tmp_path):
    write_image(tmp_path / "a.png", sample_photo("coffee")[:, :90, :90])
    first, second = (case.load() for case in photo_cases(str(tmp_path), 2, 9, 13, 0.0, 0))
    assert not torch.equal(first.kernel, second.kernel)
    reblurred = convolve(first.sharp[None], first.kernel, "valid")[0]
    torch.testing.assert_close(reblurred, first.blurred[:, 4:-4, 4:-4])
