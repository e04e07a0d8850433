"""From a data set as it is shipped to a paper's table and figure."""

import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data, metrics

from deblur_torch.evaluation.alignment import aligned_psnr
from deblur_torch.evaluation.cases import file_stem, read_pixels
from deblur_torch.evaluation.datasets import synthetic_cases
from deblur_torch.tasks import figures

pytestmark = pytest.mark.on_host

SHARP = {"A": data.astronaut()[80:144, 180:260], "B": data.coffee()[100:164, 250:330]}
GOPRO = ("task=benchmark", "dataset=gopro", "dataset.path=GOPRO/test")
QUICK = ("method=l0", "method.rounds=2", "kernel_size=7", "nonblind=hyper_laplacian")


def softened(scene, sigma):
    return ndimage.gaussian_filter(SHARP[scene], (sigma, sigma, 0))


@pytest.fixture(autouse=True)
def gopro(command):
    """With other programs' results: one keeps the tree, and one flattens it."""
    places = {"GOPRO/test/{}/sharp/01.png": 0, "GOPRO/test/{}/blur/01.png": 2, "tree/{}/01.png": 1}
    for place, sigma in (places | {"flat/{}-01.png": 1.5}).items():
        for scene in SHARP:
            (file := Path(place.format(scene))).parent.mkdir(parents=True, exist_ok=True)
            Image.fromarray(softened(scene, sigma)).save(file)


@pytest.fixture
def drawn(monkeypatch):
    """The panels of each figure, by case and label."""
    seen, draw = {}, figures.crop_figure

    def spy(name, panels, box):
        seen[name] = {panel.label: (255 * panel.image).round().permute(1, 2, 0).numpy() for panel in panels}
        assert name != "B_01" or box == (8, 4, 40, 30)
        return draw(name, panels, box)

    monkeypatch.setattr(figures, "crop_figure", spy)
    return seen


def test_two_programs_are_scored_tabled_and_drawn(command, drawn):
    label = "Ours, $w=1_a"
    command(*GOPRO, "task.pictures=flat", "task.label=Theirs", "output=runs/a")
    command(*GOPRO, "task.pictures=tree", f"task.label={label}", "output=runs/b")
    for row, scene in zip(command.results("runs/b"), SHARP, strict=True):
        expected = metrics.peak_signal_noise_ratio(SHARP[scene], softened(scene, 1))
        assert float(row["psnr"]) == pytest.approx(expected, abs=1e-4)
    assert r"Ours, \$w=1\_a & 2 &" in Path("runs/b/results.tex").read_text()

    report = ("task=report", "input=runs", "task.cases=[B_01]", "task.crop=[8,4,40,30]", "output=paper")
    assert f"Differences are from {label}" in command(*report, f"task.baseline={label}")
    assert list(drawn["B_01"]) == ["input", "Theirs", label, "sharp"]
    for image, sigma in zip(drawn["B_01"].values(), (2, 1.5, 1, 0), strict=True):
        assert np.array_equal(image, softened("B", sigma))
    assert sorted(file.name for file in Path("paper/figures").iterdir()) == [
        "gopro_B_01.pdf",
        "gopro_B_01.png",
    ]

    # A stored result must not choose code for the report to run.
    Path("loader.py").write_text("open('imported', 'w')")
    command.monkeypatch.syspath_prepend(".")
    for file in Path("runs").glob("*/benchmark.json"):
        file.write_text(file.read_text().replace("deblur_torch.evaluation.pair_sets.", "loader."))
    command(*report)
    assert list(drawn["B_01"]) == ["Theirs", label] and not Path("imported").exists()

    shutil.move("GOPRO", "moved")
    Path("paper/figures/gopro_B_01.pdf").write_text("edited")
    assert "would be overwritten" in command.error(*report, "dataset=gopro", "dataset.path=moved")
    assert len(drawn["B_01"]) == 4
    assert "no run has a picture of 'C'" in command.error(*report, "task.cases=[C]")


def test_photos_with_no_sharp_ones_are_compared_by_eye_and_by_a_metric_of_one_s_own(command, drawn):
    Path("conf/metric").mkdir(parents=True)
    yaml = "_target_: torch.mean\n_partial_: true\nneeds_sharp: false\nhigher_is_better: true\ntitle: lit_%\n"
    Path("conf/metric/light.yaml").write_text(yaml)
    photos = ("task=benchmark", "dataset=folders", "dataset.blurred=flat")
    assert "by eye" in command("--config-dir", "conf", *photos, *QUICK, "task.metrics=[light]", "output=run")
    command("task=report", "input=run", "task.cases=[A-01]", "output=paper")
    assert list(drawn["A-01"]) == ["input", "l0"]
    assert float(command.results("run")[0]["light"]) == pytest.approx(
        drawn["A-01"]["l0"].mean() / 255, abs=2e-3
    )
    assert r"lit\_\% $\uparrow$" in Path("paper/results.tex").read_text()
    assert "needs sharp pictures" in command.error(*photos, "task.metrics=[psnr]")


def test_a_benchmark_of_kernels_saves_the_pictures_that_it_scored(command, drawn):
    words = (*command.tiny, "dataset.scenes=[camera]", "task.save_pictures=true", "output=run")
    command(*words)
    assert "finished earlier" in command(*words, "task.label=renamed")
    sharp = synthetic_cases(["camera"], 1, 7, 0.01, 72, 0)[0].load().sharp
    found = aligned_psnr(read_pixels(Path("run/pictures/camera_1.png")), sharp, 3)
    assert found == pytest.approx(float(command.results("run")[0]["psnr_sparse"]), abs=0.2)
    command("task=report", "input=run", "output=paper")
    assert list(drawn["camera_1"]) == ["input", "renamed", "sharp"]


@pytest.mark.parametrize(
    ("word", "cause"),
    [("task.pictures=GOPRO/test", "give a narrower folder"), ("task.scoring=gorpo", "did you mean 'gopro'")],
)
def test_mistakes_are_named(command, word, cause):
    assert cause in command.error(*GOPRO, word)


def test_two_tables_are_reported_apart_from_any_folder_and_name_no_absolute_path(command, drawn, tmp_path):
    name = "写" * 90
    for folder, scenes in (("one", "AB"), ("two", "BA")):
        files = [f"../GOPRO/test/{scene}/blur/01.png,../GOPRO/test/{scene}/sharp/01.png" for scene in scenes]
        Path(folder).mkdir()
        Path(folder, "t.csv").write_text(f"name,blurred,sharp\nx,{files[0]}\n{name},{files[1]}", "utf-8")
    for folder, sigma in (("given", 1), ("soft", 1.5)):
        Path(folder).mkdir()
        for case, scene in (("x", "A"), (file_stem(name), "B")):
            Image.fromarray(softened(scene, sigma)).save(f"{folder}/{case}.png")
    sweep = ("dataset.path=one/t.csv,two/t.csv", "task.pictures=given,soft", "task.scoring=gopro")
    command("-m", "task=benchmark", "dataset=table", *sweep, "output=runs")
    command.monkeypatch.chdir("flat")
    labels = ["ready-made task.pictures=given", "ready-made task.pictures=soft"]
    command("task=report", "input=../runs", f"task.baseline={labels[1]}", "task.cases=1", "output=paper")
    rows = command.results("paper")
    assert {(row["dataset"], row["run"], row["name"]) for row in rows} == set(
        product(["table (one/t.csv)", "table (two/t.csv)"], labels, ["x", name])
    )
    assert Path("paper/report.html").read_text("utf-8").count(f"Differences are from {labels[1]}") == 2
    assert len(list(Path("paper/figures").glob("*.png"))) == 2
    assert list(drawn[name]) == ["input", *labels, "sharp"]
    for file in (*Path("../runs").rglob("*.json"), *tmp_path.rglob("*.html"), *tmp_path.rglob("*.csv")):
        assert str(tmp_path) not in file.read_text("utf-8")


def test_data_outside_the_working_folder_is_not_named_and_a_report_still_finds_it(command, drawn, tmp_path):
    Path("Jane Doe/set").mkdir(parents=True)
    scene = "../../GOPRO/test/A"
    Path("Jane Doe/set/t.csv").write_text(f"name,blurred,sharp\nx,{scene}/blur/01.png,{scene}/sharp/01.png")
    Image.fromarray(softened("A", 1)).save("flat/x.png")
    command.monkeypatch.chdir("flat")
    command(
        "task=benchmark",
        "dataset=table",
        "dataset.path=../Jane Doe/set/t.csv",
        "task.pictures=.",
        "output=../run",
    )
    command("task=report", "input=../run", "task.cases=1", "output=../paper")
    assert list(drawn["x"])[::2] == ["input", "sharp"]
    for file in (*Path("../run").rglob("*.json"), *tmp_path.rglob("*.html")):
        assert "Jane" not in file.read_text("utf-8")


def test_a_network_s_own_picture_is_scored_with_nothing_put_back(command):
    framed = np.pad(softened("A", 2), ((12, 12), (0, 0), (0, 0)), constant_values=255)
    for folder in ("in", "truth"):
        Path(folder).mkdir()
        Image.fromarray(framed).save(f"{folder}/a.png")
    words = "task=benchmark dataset=folders dataset.blurred=in dataset.sharp=truth method=network"
    words += " +method.network._target_=torch.nn.Sigmoid"
    command(*words.split(), "output=own"), command(*words.split(), "overlays=true", "output=kept")
    expected = metrics.peak_signal_noise_ratio(framed / 255, 1 / (1 + np.exp(-(framed / 255))))
    own, kept = (float(command.results(folder)[0]["psnr"]) for folder in ("own", "kept"))
    assert own == pytest.approx(expected, abs=1e-3) and kept > own + 1
