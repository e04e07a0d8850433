from pathlib import Path

import numpy as np
import pytest

from deblur_torch.io.images import write_image
from tests.scenes import shaken

FOLDERS = ("task=benchmark", "dataset=folders", "dataset.blurred=blur", "dataset.sharp=sharp")
QUICK = ("method=l0", "kernel_size=11", "nonblind=hyper_laplacian")


@pytest.fixture
def pairs(command):
    for seed, name in enumerate(("a", "<b>")):
        blurred, sharp, kernel = shaken("astronaut", 112, seed=seed, colour=True)
        write_image(f"blur/{name}.png", blurred[0])
        write_image(f"sharp/{name}.tif", sharp[0])
        np.savetxt(f"{seed}.txt", kernel)
    return command


def gains(command, folder):
    return {row["name"]: float(row["gain_picture"]) for row in command.results(folder)}


def test_a_pair_of_folders_and_then_its_pictures_score_alike(pairs):
    assert "harmed" in pairs(*FOLDERS, *QUICK, "output=own")
    assert min(gains(pairs, "own").values()) > 2
    assert pairs(*FOLDERS, *QUICK, "output=own").count("finished earlier") == 2
    pairs(*FOLDERS, "task.pictures=own/pictures", "output=again")
    assert gains(pairs, "again") == pytest.approx(gains(pairs, "own"), abs=0.05)
    pairs(*FOLDERS, "task.pictures=blur", "output=untouched")
    assert set(gains(pairs, "untouched").values()) == {0}
    pairs("task=report", "input=own,untouched", "output=report")
    page = Path("report/report.html").read_text()
    assert page.count("data:image/jpeg") == 4 and "<b>" not in page


def test_a_table_may_lack_some_kernels(pairs):
    Path("cases.csv").write_text(
        "blurred,sharp,kernel\nblur/a.png,sharp/a.tif,0.txt\nblur/<b>.png,sharp/<b>.tif,\n"
    )
    pairs("task=benchmark", "dataset=table", "dataset.path=cases.csv", *QUICK, "output=out")
    known, unknown = pairs.results("out")
    assert float(known["ratio_sparse"]) < 3 and unknown["ratio_sparse"] == ""
    assert min(gains(pairs, "out").values()) > 2


def test_the_simulator_is_a_data_set(command):
    sizes = ("dataset.count=2", "dataset.side=64", "dataset.longest=9")
    command("task=benchmark", "dataset=simulated", *sizes, *QUICK, "output=out")
    assert list(gains(command, "out")) == ["shot_1", "shot_2"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (FOLDERS[:2], "needs dataset.blurred"),
        ((*FOLDERS, "dataset.sharp=few"), "holds no image named <b>"),
        ((*FOLDERS, "task.pictures=nowhere"), "named after a case"),
        ((*FOLDERS, "task.pictures=few"), "holds no picture named <b>"),
        ((*FOLDERS, "task.pictures=few", "task.kernels=few"), "give only one"),
        ((*FOLDERS, *QUICK, "output=taken"), "would be overwritten"),
    ],
)
def test_mistakes_are_named(pairs, words, cause):
    for folder in ("few", "taken/pictures"):
        write_image(f"{folder}/a.png", shaken("astronaut", 112)[0][0])
    assert cause in pairs.error(*words)


def test_the_scale_reaches_the_method_and_makes_another_run(pairs):
    pairs("-m", *FOLDERS, *QUICK, "method.rounds=2", "shards=2", "scale=1,2", "output=out")
    assert abs(gains(pairs, "out/0")["<b>"] - gains(pairs, "out/1")["<b>"]) > 0.1
