"""A benchmark or a report replaces its own files, and no others."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from hydra import compose, initialize_config_dir

from deblur_torch.config import CONFIG_DIR
from deblur_torch.evaluation.records import RunFolder
from deblur_torch.tasks import benchmark, report
from deblur_torch.tasks.trial import Trial

RELEASED = Path(__file__).parents[1] / "released"
CPU = torch.device("cpu")


@pytest.fixture
def run(table):
    """Scores the table's true kernels, which takes no estimation."""
    with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        base = compose("config", [*table, "task.kernels=.", "task.protocols=[nonblind]", "nonblind=wiener"])

    def call(output, **settings):
        cfg = base.copy()
        cfg.merge_with(settings)
        benchmark.run(cfg, Path(output), CPU)

    return call


def make_report(source, output):
    with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        report.run(compose("config", ["task=report", f"input='{source}'"]), Path(output), CPU)


@pytest.mark.parametrize("name", ["new", "a"])
def test_a_true_kernel_among_the_estimates_is_kept(run, name):
    run(".")
    if name == "new":
        np.save("kernels/new.npy", np.eye(3))
    truth = Path(f"kernels/{name}.npy").read_bytes()
    with Path("cases.csv").open("a") as file:
        file.write(f"\nnew,a.png,sharp.png,kernels/{name}.npy")
    with pytest.raises(FileExistsError, match="this run reads it"):
        run(".", noise=0.05)
    assert Path(f"kernels/{name}.npy").read_bytes() == truth


@pytest.mark.parametrize(
    "name", ["results.csv", "results.tex", "report.html", "benchmark.json", "kernels/b.npy"]
)
def test_a_users_file_is_refused_before_the_work(run, name):
    Path("out/kernels").mkdir(parents=True)
    Path("out", name).write_text("mine")
    with pytest.raises(FileExistsError, match="would be overwritten"):
        run("out")
    assert [file for file in Path("out").rglob("*") if file.is_file()] == [Path("out", name)]


@pytest.mark.parametrize("name", ["results.csv", "report.html", "kernels/camera_1.npy"])
def test_a_report_keeps_an_edited_file(command, name):
    make_report(RELEASED / "benchmark_1", "out")
    edited = b"!" + Path("out", name).read_bytes()
    Path("out", name).write_bytes(edited)
    with pytest.raises(FileExistsError, match="was changed"):
        make_report(RELEASED / "benchmark_1", "out")
    assert Path("out", name).read_bytes() == edited


def test_a_running_benchmark_admits_its_shards_and_no_other_run(command, run, monkeypatch):
    run_case = Trial.finish

    def interrupted(*arguments):
        monkeypatch.setattr(Trial, "finish", run_case)
        with pytest.raises(FileExistsError, match="another run"):
            run("out", noise=0.05)
        with pytest.raises(FileExistsError, match="another run"):
            make_report(RELEASED / "benchmark_1", "out")
        run("out", shard=1, shards=2)
        return run_case(*arguments)

    monkeypatch.setattr(Trial, "finish", interrupted)
    run("out", shard=0, shards=2)
    assert [row["name"] for row in command.results("out")] == ["a", "b", "c"]
    assert RunFolder.open(Path("out")).manifest.settings["noise"] == "auto"


def test_a_released_folder_is_taken_over_and_its_tables_are_kept(command):
    shutil.copytree(RELEASED / "benchmark_folder_1", "out")
    words = "dataset.scenes=[camera]", "task.protocols=[picture]", "nonblind=wiener", "output=out"
    command(*command.tiny, *words)
    for name in ("results.csv", "report.html"):
        released = RELEASED / "benchmark_folder_1" / name
        assert Path("out", name).with_stem(f"{released.stem}_old").read_bytes() == released.read_bytes()
    for name in ("kernels/camera_1.npy", "pictures/camera_1.png"):
        assert Path("out", name).read_bytes() != (RELEASED / "benchmark_folder_1" / name).read_bytes()
