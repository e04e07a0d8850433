import json
import re
from pathlib import Path

import pytest
import torch
from hydra._internal.hydra import Hydra

from deblur_torch import config
from deblur_torch.cli.messages import explain
from deblur_torch.cli.resources import find_device


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("kernal_size=31", "did you mean 'kernel_size'"),
        ("experimnt=sun", "did you mean 'experiment'"),
        ("method=micheli", "did you mean 'michaeli'"),
        ("-m method=l0,micheli", "did you mean 'michaeli'"),
        ("method=l0 method.round=2", "did you mean 'rounds'"),
        ("method=l0 window=256", "'method.pyramid.window'"),
        ("method.window=2", "? --cfg job shows"),
        ("method/retrieval=raar", "the chosen method has no retrieval"),
        ("method=", "chooses nothing: expected one of auto,"),
        ("nonblind=null", "chooses nothing: expected one of auto,"),
        ("method.decision.spare_sharp=no", "method.decision.spare_sharp must be true or false"),
        ("task=benchmark method=l0 method.kernel_first=flase", "true or false"),
        ("nonblind.balance=abc", "nonblind.balance must be a number"),
        ("method.judge=null", "method.judge is a part that is needed"),
        ("method=l0 method.image_step=yu", "with a slash"),
        ("hydra/launchr=joblib", "did you mean 'hydra/launcher'"),
        ("device=cdua", "did you mean 'cuda'"),
        ("device=cuda:99", "is absent"),
        ("seed=1,2", "add -m"),
        ("-m method=glob(*) --cfg job", "give one value"),
        ("region=1,2,3,4", "'region=[1,2,3,4]'"),
        ("blur=line:9:30", "kernel=line:9:30"),
        ("seed=a(", "cannot read"),
        ("photo.jpg", "input=photo.jpg"),
        ("input=", "is empty"),
        ("hydra/launcher=slurm", "needs -m"),
        ("hydra/launcher=joblib", "needs -m"),
        ("dataset=sun", "needs task=benchmark"),
        ("task=benchmark dataset.path=x", "add dataset="),
        ("task=benchmark shard=2 shards=2", "from 0 to 1"),
        ("task=benchmark kernel_size=4", "odd"),
        ("task=benchmark input=a.png", "takes no input"),
        ("task=benchmark task.protocols=[spares]", "did you mean 'sparse'"),
        ("experiment=sun", "published at https://"),
        ("task=report", "needs input"),
        ("task=report input=.", "no benchmark's results"),
    ],
)
def test_a_mistake_gets_one_line(command, words, expected):
    assert expected in command.error(*words.split())
    assert command.printed.err == ""


@pytest.mark.parametrize("group", ["method", "nonblind", "search"])
def test_every_choice_has_values_of_the_right_kinds(command, group):
    names = config.options(group)
    command("-m", *command.echo, f"{group}={','.join(names)}", "output=out")
    assert len(list(Path("out").rglob("seen.json"))) == len(names)


@pytest.mark.parametrize("name", ["cuda", "mps"])
def test_an_absent_device_is_not_replaced(command, monkeypatch, name):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    assert f"device={name} is absent" in command.error(f"device={name}")


def test_slurm_without_sbatch(command, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "sbatch" in command.error("-m", "hydra/launcher=slurm")


@pytest.mark.parametrize(("word", "status"), [("--help", 0), ("kernal=1", 1)])
def test_help_and_typos_do_not_load_torch(command, word, status):
    process = command.start(word, python=["-X", "importtime"])
    modules = re.findall(r"\| +([\w.]+)\n", process.communicate()[0])
    assert process.returncode == status
    assert "hydra" in modules and not {"torch", "matplotlib"} & set(modules)


@pytest.mark.parametrize("word", ["kernal_size=31", "device=cdua"])
def test_a_plain_command_is_composed_only_once(command, monkeypatch, word):
    compositions, compose = [], Hydra.compose_config
    monkeypatch.setattr(Hydra, "compose_config", lambda *a, **k: compositions.append(k) or compose(*a, **k))
    assert "did you mean" in command.error(word)
    assert len(compositions) == 1


def test_help_is_a_short_page_of_every_choice(command):
    page = command("--help")
    assert len(page.splitlines()) < 45
    assert set(config.options("method") + config.options("nonblind")) <= set(re.findall(r"\w+", page))


def test_a_failing_job_fails_the_sweep_but_not_the_other_jobs(command):
    assert "unlucky" in command.error("-m", *command.echo, "seed=1,13,2", "output=out")
    seeds = {file.parent.name: json.loads(file.read_text())["seed"] for file in Path("out").rglob("*.json")}
    assert seeds == {"0": 1, "2": 2}


def test_launches_in_one_second_get_their_own_folders(command, monkeypatch):
    from hydra.core import utils

    class Clock(utils.datetime):
        @classmethod
        def now(cls):
            return super().now().replace(2026, 1, 5, 10, 0, 0)

    monkeypatch.setattr(utils, "datetime", Clock)
    for flags in ([], [], ["-m"], ["-m"]):
        command(*flags, *command.echo)
    assert len(list(Path().glob("*/2026-01-05/10-00-00*/**/seen.json"))) == 4


@pytest.mark.parametrize("flags", ["--cfg job", "--cfg=job", "-c all"])
def test_the_config_of_a_sweep_is_its_first_job_s_and_needs_no_cluster(command, monkeypatch, flags):
    monkeypatch.setenv("PATH", "")
    words = "-m experiment=sun dataset.path=a,b shard=range(2,8) hydra/launcher=slurm method=l0,yu"
    printed = command(*words.split(), "method.rounds=7", *flags.split())
    assert all(line in printed for line in ("shard: 2", "path: a", "L0Step", "rounds: 7"))


def test_an_apple_gpu_is_passed_over_under_a_torch_that_lacks_its_operators(command, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    for version, device in (("2.13.0", "mps"), ("2.9.1", "cpu"), ("2.12.1", "cpu")):
        monkeypatch.setattr(torch, "__version__", torch.torch_version.TorchVersion(version))
        assert find_device("auto").type == device
    assert "needs torch 2.13" in command.error("device=mps")


def test_the_cpu_s_lack_of_memory_gets_one_line():
    with pytest.raises(RuntimeError) as failure:
        torch.empty(2**60, dtype=torch.uint8, device="cpu")
    assert explain(failure.value).startswith("out of memory")
