"""What release 31c76bd offered still works. The files beside this one were written by it."""

import importlib
import json
import warnings
from pathlib import Path

import pytest
import torch
from omegaconf import OmegaConf

from deblur_torch import build_method, config
from deblur_torch.aliases import current_key
from deblur_torch.cli.arguments import Arguments
from deblur_torch.evaluation.records import RunFolder
from deblur_torch.evaluation.report import write_report
from deblur_torch.evaluation.runs import load_runs
from deblur_torch.io.records import read_record
from deblur_torch.io.weights import load_mixture
from tests.scenes import assert_recovers, shaken

pytestmark = pytest.mark.on_host

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text())


def test_every_name_imports():
    missing = [
        f"{module}.{name}"
        for module, names in RELEASED["names"].items()
        for name in names.split()
        if not hasattr(importlib.import_module(module), name)
    ]
    assert missing == []


@pytest.mark.parametrize("choice", RELEASED["keys"])
def test_every_key_is_accepted(choice):
    group, name = choice.split("=")
    today = config.compose(group, name)
    settings = {
        key: OmegaConf.select(today, current_key(f"{group}.{key}").partition(".")[2])
        for key in RELEASED["keys"][choice].split()
    }
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        assert isinstance(config.build(config.compose(group, name, settings)), torch.nn.Module)


def test_a_released_key_sets_what_it_did():
    method = build_method(
        "auto", **{"scouts.bold.reach": 1.5, "finish.stiffness": 0.2, "verdict": {"doubt_below": 0}}
    )
    assert (method.proposers.bold.reach, method.finish.proximal_weight, method.decision.doubt_below) == (
        1.5,
        0.2,
        0,
    )
    words = ["method/image_step@method.finish.climb.image_step=l0", "nonblind.stiffness=1", "output=heat"]
    expected = [
        "method/image_step@method.finish.upscale.image_step=l0",
        "nonblind.admm_penalty=1",
        "output='heat'",
    ]
    assert Arguments.parse(words).overrides == expected
    own = OmegaConf.to_container(config.compose("method", "auto"), resolve=True) | {
        "scouts": {"bold": {"reach": 2}}
    }
    assert config.build(OmegaConf.create(own)).proposers.bold.reach == 2
    assert build_method("l0", size_finder="scouts").size_finder.scout.reach == 1.1


def test_released_arguments_and_attributes_reach_today_s():
    old = build_method("auto").finish
    new = type(old)(climb=old.climb, settle=old.settle, phases=1, polish_steps=0, stiffness=0.3, floor=0.0)
    new.heat, new.stiffness = old.heat, 0.4
    assert new.upscale is old.upscale and new.shortlist is old.shortlist and new.proximal_weight == 0.4
    verdict = importlib.import_module("deblur_torch.methods.auto.verdict").Verdict(old.climb, 0.25, False)
    assert (verdict.doubt_below, verdict.spare_sharp) == (0.25, False)


def test_a_retired_key_gets_a_note(capsys):
    with pytest.warns(FutureWarning, match="method.verdict.recheck.rounds has no effect"):
        build_method("auto", verdict={"recheck": {"rounds": 2}})
    assert Arguments.parse(["method.retry_below=0", "seed=1"]).overrides == ["seed=1"]
    assert "has no effect" in capsys.readouterr().err


def test_a_saved_config_of_the_default_method_runs():
    blurred, _, kernel = shaken("astronaut", 128, 13, seed=1)
    method = config.build(OmegaConf.load(HERE / "auto.yaml"))
    assert_recovers(method(blurred), kernel)


def test_a_run_record_of_version_1_opens():
    assert read_record(HERE / "run_record_1.json")["kernel_shape"] == [5, 5]


def test_benchmark_results_of_version_1_make_a_report(tmp_path):
    (run,) = load_runs([RunFolder.open(HERE / "benchmark_1")])
    write_report([run], tmp_path)
    assert f"{run.mean('ratio_sparse'):.2f}" in (tmp_path / "report.html").read_text()


def test_mixture_weights_of_version_1_open():
    mixture = load_mixture(HERE / "mixture_1.safetensors")
    torch.testing.assert_close(mixture.variances[:, 0], torch.tensor([0.01, 0.04]), atol=1e-4, rtol=0)
