"""What release 31c76bd offered still works. The files beside this one were written by it."""

import json
import sys
import warnings
from pathlib import Path

import pytest
import skimage.data
import torch
from omegaconf import OmegaConf
from PIL import Image

from deblur_torch import build_method, config
from deblur_torch.cli import main
from deblur_torch.cli.arguments import Arguments
from deblur_torch.config.aliases import current_key
from deblur_torch.evaluation.records import RunFolder
from deblur_torch.evaluation.report import write_report
from deblur_torch.evaluation.runs import load_runs
from deblur_torch.io.records import read_record
from deblur_torch.io.weights import load_mixture
from tests.scenes import assert_recovers, shaken

pytestmark = pytest.mark.on_host

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text())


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
    settings = {
        "refine": "spectral",
        "refine.stiffness": 0.2,
        "size_finder": "scouts",
        "size_finder.scout.reach": 1.5,
    }
    method = build_method("l0", **settings)
    assert (method.refine.proximal_weight, method.size_finder.proposer.reach) == (0.2, 1.5)
    assert build_method("auto", verdict={"doubt_below": 0}).decision.doubt_below == 0
    words = ["method/image_step@method.refine.climb.image_step=l0", "nonblind.stiffness=1", "output=heat"]
    expected = [
        "method/image_step@method.refine.upscale.image_step=l0",
        "nonblind.admm_penalty=1",
        "output='heat'",
    ]
    assert Arguments.parse(words).overrides == expected


@pytest.mark.parametrize(
    ("name", "settings", "key"),
    [
        ("auto", {"verdict": {"recheck": {"rounds": 2}}}, "method.decision.recheck"),
        ("auto", {"scouts.bold.reach": 1.5}, "method.proposers.bold"),
        ("auto", {"proposers.text": None}, "method.proposers.text"),
        ("auto", {"size_finder.margin": 0.1}, "method.size_finder.margin"),
        ("auto", {"judge": "spectrum"}, "method/judge"),
        ("yu", {"size_finder.margin": 0.1}, "method.size_finder.margin"),
    ],
)
def test_the_key_of_a_replaced_part_gets_a_note(name, settings, key):
    with pytest.warns(FutureWarning, match=f"{key} has no effect"):
        build_method(name, **settings)


def test_a_user_s_own_method_keeps_a_key_that_auto_has_lost():
    own = OmegaConf.create({"_target_": "builtins.dict", "finalists": 2, "finish": {"phases": 1}})
    assert config.build(own) == {"finalists": 2, "finish": {"phases": 1}}


def test_a_released_command_line_runs_with_a_note_for_each_lost_key(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(skimage.data.camera()[100:148, 200:248]).save("a.png")
    lost = [
        "method.retry_below=0",
        "method.scouts.bold.reach=2",
        "~method.proposers.text",
        "method/judge=spectrum",
    ]
    lost += ["method/image_step@method.finish.climb.image_step=l0", "method.size_finder.margin=0.1"]
    lost += ["blur.fits.rotation.loop.image_step.first_weight=0.1"]
    monkeypatch.setattr(sys, "argv", ["run.py", "input=a.png", "output=out", "kernel_size=7", *lost])
    main()
    assert (
        capsys.readouterr().err.count("has no effect") == len(lost) and Path("out/a_deblurred.png").exists()
    )


def test_a_saved_config_of_the_default_method_runs():
    blurred, _, kernel = shaken("astronaut", 128, 13, seed=1)
    with pytest.warns(FutureWarning, match="older release"):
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
