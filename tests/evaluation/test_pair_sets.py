"""Each picture is flat, at a grey level that tells which file was read."""

import pickle
from pathlib import Path

import pytest
from omegaconf import OmegaConf
from PIL import Image

from deblur_torch import config
from deblur_torch.evaluation.datasets import load_cases

pytestmark = pytest.mark.on_host

J, R = "RealBlur-J_ECC_IMCORR_centroid_itensity_ref", "RealBlur-R_BM3D_ECC_IMCORR_centroid_itensity_ref"
FILES = {
    "GOPRO/test/A_00/blur/000001.png": 1,
    "GOPRO/test/A_00/blur_gamma/000001.png": 2,
    "GOPRO/test/A_00/sharp/000001.png": 3,
    "GOPRO/test/B_00/blur/000001.png": 4,
    "GOPRO/test/B_00/sharp/000001.png": 5,
    "GOPRO/train/C_00/blur/000047.png": 6,
    "GOPRO/train/C_00/sharp/000047.png": 7,
    "HIDE/HIDE_dataset/test/test-close-ups/1fromGOPR1.png": 10,
    "HIDE/HIDE_dataset/test/test-long-shot/2fromGOPR2.MP4.png": 11,
    "HIDE/HIDE_dataset/train/3fromGOPR3.png": 12,
    "HIDE/HIDE_dataset/GT/1fromGOPR1.png": 13,
    "HIDE/HIDE_dataset/GT/2fromGOPR2.MP4.png": 14,
    "HIDE/HIDE_dataset/GT/3fromGOPR3.png": 15,
    f"RealBlur/{J}/scene001/blur/blur_1.png": 20,
    f"RealBlur/{J}/scene001/gt/gt_1.png": 21,
    f"RealBlur/{J}/scene001/kernel/kernel_1.png": 22,
    f"RealBlur/{J}/scene002/blur/blur_1.png": 23,
    f"RealBlur/{J}/scene002/gt/gt_1.png": 24,
    f"RealBlur/{R}/scene002/blur/blur_1.png": 25,
    f"RealBlur/{R}/scene002/gt/gt_1.png": 26,
    "DPDD/test_c/source/1P0A0917.png": 30,
    "DPDD/test_c/source/1P0A0918.png": 31,
    "DPDD/test_c/target/1P0A0916.png": 32,
    "DPDD/test_c/target/1P0A0919.png": 33,
    "DPDD/test_l/source/1P0A0917_L.png": 34,
    "DPDD/val_c/source/1P0A1001.png": 35,
    "DPDD/val_c/target/1P0A1000.png": 36,
    "repacked/input/A_00-000001.png": 40,
    "repacked/target/A_00-000001.png": 41,
}
GOPRO = {"A_00_000001": (1, 3), "B_00_000001": (4, 5)}
HIDE = {"1fromGOPR1": (10, 13), "2fromGOPR2.MP4": (11, 14)}
REPACKED = {"A_00-000001": (40, 41)}


@pytest.fixture(autouse=True)
def downloads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, level in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", (4, 4), (level,) * 3).save(name)
    for listing, scene in {
        "J_train": f"{J}/scene001",
        "J_test": f"{J}/scene002",
        "R_test": f"{R}/scene002",
    }.items():
        line = f"{scene}/gt/gt_1.png {scene}/blur/blur_1.png\n"
        Path(f"RealBlur/RealBlur_{listing}_list.txt").write_text(line)


def levels(dataset, default="test", **settings):
    cases = load_cases(OmegaConf.merge(config.compose("dataset", dataset), settings), default)
    samples = {case.name: case.load() for case in pickle.loads(pickle.dumps(cases))}
    return {
        name: tuple(
            round(255 * float(side.mean())) for side in (pair.blurred, pair.sharp) if side is not None
        )
        for name, pair in samples.items()
    }


@pytest.mark.parametrize(
    ("dataset", "settings", "expected"),
    [
        ("gopro", {"path": "GOPRO"}, GOPRO),
        ("gopro", {"path": "GOPRO/test"}, GOPRO),
        ("gopro", {"path": "GOPRO", "blur": "blur_gamma"}, {"A_00_000001": (2, 3)}),
        ("gopro", {"path": "GOPRO", "default": "train"}, {"C_00_000047": (6, 7)}),
        ("gopro", {"path": "GOPRO/train"}, {"C_00_000047": (6, 7)}),
        ("gopro", {"path": "repacked"}, REPACKED),
        ("hide", {"path": "HIDE"}, HIDE),
        ("hide", {"path": "HIDE/HIDE_dataset/test/test-close-ups"}, {"1fromGOPR1": (10, 13)}),
        ("hide", {"path": "HIDE/HIDE_dataset", "split": "train"}, {"3fromGOPR3": (12, 15)}),
        ("hide", {"path": "repacked"}, REPACKED),
        ("realblur", {"path": "RealBlur"}, {"scene002_blur_1": (23, 24)}),
        ("realblur", {"path": f"RealBlur/{J}", "default": "train"}, {"scene001_blur_1": (20, 21)}),
        ("realblur_r", {"path": "RealBlur"}, {"scene002_blur_1": (25, 26)}),
        ("realblur", {"path": "repacked"}, REPACKED),
        ("dpdd", {"path": "DPDD"}, {"1P0A0917": (30, 32), "1P0A0918": (31, 33)}),
        ("dpdd", {"path": "DPDD", "split": "val"}, {"1P0A1001": (35, 36)}),
        ("folders", {"blurred": "GOPRO/test/*/blur", "sharp": "GOPRO/test/*/sharp"}, GOPRO),
        ("folders", {"blurred": "GOPRO/test", "sharp": "GOPRO/test"}, GOPRO),
        ("folders", {"blurred": "GOPRO/test"}, GOPRO),
        (
            "folders",
            {"blurred": f"RealBlur/{J}/scene001/blur", "sharp": f"RealBlur/{J}/scene001/gt"},
            {"blur_1": (20, 21)},
        ),
        ("folders", {"blurred": "DPDD/val_c/source"}, {"1P0A1001": (35,)}),
    ],
)
def test_each_blurred_picture_gets_its_own_sharp_one(dataset, settings, expected):
    assert levels(dataset, **settings) == expected


def test_realblur_without_its_lists_or_in_part_says_so(caplog):
    with Path("RealBlur/RealBlur_J_test_list.txt").open("a") as listing:
        listing.write(f"{J}/scene009/gt/gt_1.png {J}/scene009/blur/blur_1.png\r\n")
    assert len(levels("realblur", path="RealBlur")) == 1 and "only 1 of the 2 pairs" in caplog.text
    Path("RealBlur/RealBlur_J_test_list.txt").unlink()
    assert levels("realblur", path="RealBlur") == {"scene001_blur_1": (20, 21), "scene002_blur_1": (23, 24)}
    assert "whatever its split" in caplog.text


@pytest.mark.parametrize(
    ("dataset", "settings", "missing", "cause"),
    [
        ("gopro", {"path": "GOPRO"}, "GOPRO/test/B_00/sharp/000001.png", "no image named B_00_000001"),
        ("gopro", {"path": "GOPRO", "split": "tset"}, None, "did you mean 'test'"),
        ("gopro", {"path": "."}, None, "could be the test split"),
        ("gopro", {"path": "HIDE"}, None, "published at"),
        ("hide", {"path": "HIDE"}, "HIDE/HIDE_dataset/GT/1fromGOPR1.png", "no image named 1fromGOPR1"),
        ("realblur", {"path": "RealBlur"}, f"RealBlur/{J}/scene002/gt/gt_1.png", "gt_1.png is not in"),
        ("dpdd", {"path": "DPDD"}, "DPDD/test_c/target/1P0A0916.png", "2 blurred pictures and 1 sharp"),
        ("dpdd", {"path": "DPDD", "split": "train"}, None, "no train split, only val and test"),
        ("folders", {"blurred": "GOPRO/*/blur"}, None, "matches no images"),
    ],
)
def test_mistakes_are_named(dataset, settings, missing, cause):
    if missing:
        Path(missing).unlink()
    with pytest.raises((ValueError, OSError), match=cause):
        levels(dataset, **settings)
