import json
import os
import threading
from pathlib import Path

import pytest
import torch
from joblib import cpu_count

from deblur_torch.cli.arguments import Arguments
from deblur_torch.cli.launch import _implied_overrides
from deblur_torch.cli.resources import find_device, free_gpu


def test_joblib_workers_split_the_cores_and_keep_names_and_failures(command):
    name = "a ${b}, 'c' é.png"
    Path(name).touch()
    words = ["-m", *command.echo, "seed=13,1", f"input={name}", "output=out", "hydra/launcher=joblib"]
    process = command.start(*words, env=os.environ | {"OMP_NUM_THREADS": str(cpu_count())})
    printed = process.communicate()[0]
    assert process.returncode == 1 and "job 0 failed: unlucky" in printed and "Traceback" not in printed
    seen = json.loads(Path("out/1/seen.json").read_text())
    assert seen["input"] == name
    assert 1 <= seen["threads"] <= max(1, cpu_count() // 2)


def test_a_job_waits_for_whichever_gpu_comes_free(tmp_path):
    taken = []

    def third_job():
        with free_gpu([0, 1], tmp_path) as gpu:
            taken.append(gpu)

    waiting = threading.Thread(target=third_job, daemon=True)
    with free_gpu([0, 1], tmp_path) as first:
        with free_gpu([0, 1], tmp_path) as second:
            waiting.start()
            waiting.join(0.5)
            assert (first, second, taken) == (0, 1, [])
        waiting.join(60)
        assert taken == [1]


def test_devices_on_a_machine_with_two_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert [str(find_device(name)) for name in ("auto", "cuda:1", "cpu")] == ["cuda", "cuda:1", "cpu"]
    with pytest.raises(ValueError, match="last CUDA GPU here is cuda:1"):
        find_device("cuda:2")


@pytest.mark.parametrize(
    ("gpus", "words", "workers"),
    [
        (2, "seed=range(20)", 2),
        (2, "method=glob(*) device=cuda", 2),
        (4, "seed=0,1,2", 3),
        (4, "seed=range(20) device=cuda:1", 1),
        (4, "seed=range(20) device=cuda:1,cuda:3", 2),
        (2, "seed=range(20) device=cpu", 16),
        (0, "seed=range(20)", 16),
    ],
)
def test_joblib_has_no_more_workers_than_gpus(monkeypatch, gpus, words, workers):
    monkeypatch.setattr("joblib.cpu_count", lambda: 16)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    arguments = Arguments.parse(["-m", "hydra/launcher=joblib", *words.split()])
    assert _implied_overrides(arguments) == [f"hydra.launcher.n_jobs={workers}"]


@pytest.mark.parametrize(("own", "seen"), [(None, "1"), ("0", "0")])
def test_operators_that_mps_lacks_fall_back_unless_the_user_forbids_it(command, monkeypatch, own, seen):
    name, values = "PYTORCH_ENABLE_MPS_FALLBACK", []
    monkeypatch.delenv(name, raising=False)
    if own is not None:
        monkeypatch.setenv(name, own)
    monkeypatch.setattr("deblur_torch.cli.job._run_task", lambda *_: values.append(os.environ.get(name)))
    command("output=out")
    assert values == [seen]
