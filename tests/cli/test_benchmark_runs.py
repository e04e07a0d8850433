import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from hydra import compose, initialize_config_dir

from deblur_torch import api, config
from deblur_torch.evaluation import manifest
from deblur_torch.evaluation.datasets import synthetic_cases, table_cases
from deblur_torch.io.images import write_image
from deblur_torch.io.kernels import write_kernel
from deblur_torch.tasks import benchmark

TWO = "dataset.scenes=[astronaut,camera]"
SPY = "method._target_=spy.Spy"


def test_a_benchmark_writes_its_files_and_returns_the_mean_ratio(command):
    with initialize_config_dir(str(config.CONFIG_DIR), version_base="1.3"):
        cfg = compose("config", [*command.tiny, TWO])
    mean = benchmark.run(cfg, Path("out"), torch.device("cpu"))
    assert mean == pytest.approx(np.mean(list(command.ratios("out").values())), abs=1e-5)
    for row in command.results("out"):
        kernel = np.load(f"out/kernels/{row['name']}.npy")
        assert kernel.dtype == np.float32 and kernel.sum() == pytest.approx(1, abs=1e-5)
        assert int(row["kernel_side"]) == len(kernel) and float(row["peak_mib"]) > 10
    assert f"{mean:.2f}" in Path("out/report.html").read_text()


def test_the_true_kernels_score_one_under_each_protocol(command, table):
    command(*table, "task.kernels=.", "task.protocols=[sparse,epll]", "nonblind=wiener", "output=out")
    for row in command.results("out"):
        assert [float(row[f"ratio_{name}"]) for name in ("sparse", "epll", "nonblind")] == pytest.approx(
            [1] * 3
        )
        assert (
            float(row["kernel_similarity"]) == pytest.approx(1) and float(row["error_over_input_sparse"]) < 1
        )
        assert len({row[f"psnr_{name}"] for name in ("sparse", "epll", "nonblind")}) == 3


def test_an_earlier_runs_kernels_score_the_same_and_are_not_overwritten(command, table):
    command(*table, "output=first")
    command(*table, "task.kernels=first/kernels", "output=second")
    assert command.ratios("second") == pytest.approx(command.ratios("first"), rel=1e-3)
    assert "overwrite" in command.error(*table, "task.kernels=first/kernels", "output=first")
    assert "named after a case" in command.error(*table, "task.kernels=first", "output=third")
    shutil.copytree("first/kernels", "kernels")
    assert "would be overwritten" in command.error(*table, "output=.")
    np.save("kernels/a.npy", np.eye(3))
    assert "would be overwritten" in command.error("task=report", "input=second", "output=.")


@pytest.mark.parametrize(
    ("words", "calls"),
    [
        ([SPY], [(9, False), (13, False)]),
        ([SPY, "kernel_size=auto"], [("auto", False)] * 2),
        (["method._target_=spy.PairSpy"], [(9, False), (13, False)]),
        (["method._target_=spy.PairSpy", "task.use_reference=true"], [(9, False), (13, True)]),
    ],
)
def test_what_a_method_is_told(command, table, words, calls):
    printed, had_one = command(*table, *words, "output=out"), calls[1][1]
    assert sys.modules["spy"].calls[:2] == calls
    assert [row["reference"] for row in command.results("out")] == ["no", "yes" if had_one else "no", "no"]
    for text in (printed, Path("out/report.html").read_text()):
        assert ("l0 + reference" in text) == ("1 of its cases had a reference" in text) == had_one


def test_a_method_that_needs_a_reference_gets_one_unless_that_is_switched_off(command, table):
    words = [*table, "method._target_=spy.NeedySpy", "kernel_size=7"]
    assert "needs a sharp photo" in command.error(*words, "task.use_reference=false", "output=without")
    assert sys.modules["spy"].calls == []
    command.error(*words, "output=out")
    assert sys.modules["spy"].calls == [(7, True)]
    assert [row["status"] == "failed" for row in command.results("out")] == [True, False, True]


def test_a_kernel_that_is_not_finite_fails_its_case(command, table):
    assert "NaN" in command.error(*table, "method._target_=spy.Broken", "shards=3", "output=out")
    assert not Path("out/kernels").exists() and command.results("out")[0]["status"] == "failed"


def test_cases_are_reused_only_under_the_same_config_code_and_data(command, table, monkeypatch):
    def reused(*words):
        return command(*table, "output=out", *words).count("finished earlier")

    assert reused() == 0
    first = Path("out/results.csv").read_text()
    assert reused("kernel_size=5", "shards=3") == 0
    assert [file.name for file in Path("out/kernels").iterdir()] == ["a.npy"]
    assert reused() == 3
    assert Path("out/results.csv").read_text() == first and len(np.load("out/kernels/a.npy")) == 9
    shutil.copy("a.png", "b.png")
    for record in Path("out/cases").glob("*/c.json"):
        record.write_text('{"format": "deblur')
    assert reused() == 1
    monkeypatch.setattr(manifest, "code_fingerprint", lambda parts: "edited")
    assert reused("shards=3") == 0


def test_a_failing_case_is_counted_and_tried_again(command, table):
    Path("b.png").rename("aside.png")
    assert "1 of 3 cases failed" in command.error(*table, "output=out")
    rows = command.results("out")
    assert [row["status"] for row in rows] == ["ok", "failed", "ok"] and "b.png" in rows[1]["message"]
    assert "3 (1 failed)" in command.printed.out and "3 (1 failed)" in Path("out/report.html").read_text()
    Path("aside.png").rename("b.png")
    assert command(*table, "output=out").count("finished earlier") == 2


def test_names_stay_text(command, table):
    name = "=1+1</td><script>[red]$\\x$../写"
    Path("${a}.csv").write_text(f"name;blurred;sharp;kernel\n\n{name};a.png;sharp.png;a.txt\n", "utf-16")
    printed = command(*table, "dataset.path=${a}.csv", "kernel_size=9", "dataset.name='<b>[/]'", "output=out")
    assert name in printed and "<b>[/]" in printed
    assert command.results("out")[0]["name"] == f"'{name}"
    page = Path("out/report.html").read_text("utf-8")
    assert "&lt;script&gt;" in page and "<script" not in page and "<b>" not in page
    assert len(list(Path("out/kernels").glob("*.npy"))) == 1


def test_ctrl_c_ends_cleanly_and_a_rerun_ends_with_the_same_figures(command):
    words = [*command.tiny, TWO, SPY]
    process = command.start(*words, "output=out", env=os.environ | {"HOLD": "held"})
    try:
        command.wait_for("held", process)
        process.send_signal(signal.SIGINT)
        printed = process.communicate(timeout=120)[0]
    finally:
        process.kill()
    assert process.returncode == 130 and "interrupted" in printed and "Traceback" not in printed
    assert [file.name for file in Path("out/kernels").iterdir()] == ["astronaut_1.npy"]
    finished = Path("out/kernels/astronaut_1.npy").stat().st_ino
    assert command(*words, "output=out").count("finished earlier") == 1
    assert Path("out/kernels/astronaut_1.npy").stat().st_ino == finished
    command(*words, "output=whole")
    assert command.ratios("out") == pytest.approx(command.ratios("whole"), rel=1e-4)


def test_a_report_merges_shards_and_compares_a_sweep(command):
    command("-m", *command.tiny, TWO, "kernel_size=7,9", "shard=0,1", "shards=2", "output=sweep")
    command(*command.tiny, TWO, "kernel_size=9", "output=whole")
    command("task=report", "input=sweep", "output=all")
    assert [row["run"] for row in command.results("all")] == ["l0 kernel_size=7"] * 2 + [
        "l0 kernel_size=9"
    ] * 2
    assert Path("all/report.html").read_text().count("image/svg") == 2

    command("task=report", "input=sweep/2,sweep/3", "output=merged")
    assert command.ratios("merged") == command.ratios("whole")
    for kernel in Path("whole/kernels").iterdir():
        assert Path("merged/kernels", kernel.name).read_bytes() == kernel.read_bytes()
    assert "1 of 2 cases are not in" in command("task=report", "input=sweep/2")
    assert "psnr_sparse" in command.error("task=report", "input=sweep", "task.metric=psnr")
    assert "overwrite" in command.error("task=report", "input=sweep", "output=whole")


def test_batches_change_no_figure_and_score_the_undecided_kernel(command):
    decided, estimate = [], api.estimate

    def spy(images, *arguments, decide=True, **settings):
        decided.append((len(images), decide))
        return estimate(images, *arguments, decide=decide, **settings)

    command.monkeypatch.setattr(api, "estimate", spy)
    for size in (1, 3):
        command(
            *command.tiny,
            "dataset.scenes=[camera]",
            "dataset.paths=3",
            f"task.batch_size={size}",
            f"output={size}",
        )
    assert command.ratios("3") == pytest.approx(command.ratios("1"), rel=0.02)
    assert decided == [(1, False)] * 3 + [(3, False)]


def test_kernels_are_found_under_our_own_names_and_pictures_are_not_taken_for_them(command):
    words = (*command.tiny, "dataset.scenes=[camera]", "dataset.paths=1")
    (sample,) = (case.load() for case in synthetic_cases(["camera"], 1, 7, 0.01, 72, 0))
    write_image("theirs/camera_1.png", sample.blurred)
    assert "task.pictures" in command.error(*words, "task.kernels=theirs", "output=first")
    write_kernel("theirs/camera_1_kernel.png", sample.kernel)
    command(*words, "task.kernels=theirs", "output=second")
    assert command.ratios("second")["camera_1"] == pytest.approx(1, abs=0.01)


def test_a_set_that_is_laid_out_scores_as_it_did(command):
    scenes = ("dataset.crop=72", "dataset.blur_size=7", "dataset.scenes=[camera,coffee]")
    command("task=layout", *scenes, "task.only=^c.*_[12]$", "output=data")
    assert "new or empty" in command.error("task=layout", "output=data")
    assert [case.name for case in table_cases("data/quick.csv")] == ["camera_1", "coffee_1"]
    command(*command.tiny, scenes[2], "output=first")
    command(
        "task=benchmark",
        "method=l0",
        "method.rounds=2",
        "dataset=table",
        "dataset.path=data",
        "output=second",
    )
    assert command.ratios("second") == pytest.approx(command.ratios("first"), rel=0.05)
