import json
import os
import subprocess
import threading
from pathlib import Path

import pytest
import torch
from joblib import cpu_count
from omegaconf import OmegaConf

from deblur_torch.cli.arguments import Arguments
from deblur_torch.cli.launch import _implied_overrides
from deblur_torch.cli.resources import find_device, free_gpu
from deblur_torch.config import CONFIG_DIR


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
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (8, 0))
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


@pytest.mark.parametrize(
    ("capability", "usable"), [((6, 1), False), ((8, 9), True), ((11, 0), False), ((13, 0), True)]
)
def test_a_gpu_that_the_wheel_has_no_kernels_for_is_not_taken(monkeypatch, capsys, capability, usable):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_75", "sm_86", "sm_90a", "compute_120"])
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: capability)
    assert (find_device("auto").type == "cuda") == usable != ("no kernels" in capsys.readouterr().err)
    if not usable:
        with pytest.raises(ValueError, match="no kernels"):
            find_device("cuda")


@pytest.mark.parametrize(
    ("words", "dropped"), [(["hydra.launcher.gres=gpu:1"], True), (["hydra.launcher.gres=tmp:9"], False)]
)
def test_slurm_is_asked_for_a_gpu_in_one_way(words, dropped):
    implied = _implied_overrides(Arguments.parse(["-m", "hydra/launcher=slurm", *words]))
    assert ("hydra.launcher.gpus_per_node=null" in implied) == dropped


@pytest.mark.parametrize(("word", "dropped"), [("mem_per_cpu=4G", True), ("mem_per_gpu=null", False)])
def test_slurm_is_asked_for_memory_in_one_way(word, dropped):
    implied = _implied_overrides(Arguments.parse(["-m", "hydra/launcher=slurm", f"hydra.launcher.{word}"]))
    assert ("hydra.launcher.mem_gb=null" in implied) == dropped


@pytest.mark.parametrize(("cores", "expected"), [("", "unset"), ("3", "3")])
def test_srun_never_gets_an_empty_number_of_cores(cores, expected):
    (line,) = OmegaConf.load(CONFIG_DIR / "hydra/launcher/slurm.yaml").setup
    script = f"SLURM_CPUS_PER_TASK={cores}; {line}; echo ${{SRUN_CPUS_PER_TASK-unset}}"
    assert subprocess.check_output(["sh", "-c", script], text=True).strip() == expected
