"""What release 7b0d204 documented still works. The files in the folder of that name were written by it."""

import doctest
import inspect
import json
import shutil
import sys
import warnings
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image

from deblur_torch import build_method, config, deconvolve
from deblur_torch.cli import main
from deblur_torch.config.loading import read
from deblur_torch.evaluation.fingerprints import fingerprint
from deblur_torch.io.weights import load_mixture, load_solver, save_network
from deblur_torch.methods.auto.candidates import Candidate, scene_of
from deblur_torch.training.optimiser import Muon
from deblur_torch.training.photos import read_photos
from tests.scenes import assert_recovers, shaken

pytestmark = pytest.mark.on_host

FILES = Path(__file__).parent / "7b0d204"
# A signature is its parameters in order: ? marks a default, and those after * are keywords only.
SIGNATURES, KEYS, OPTIONS = (
    json.loads((FILES / f"{name}.json").read_text()) for name in ("signatures", "keys", "options")
)


@pytest.mark.parametrize("module", sorted({name.partition(":")[0] for name in SIGNATURES}))
def test_every_name_takes_the_calls_that_it_did(module):
    if module.endswith("deepinv"):
        pytest.importorskip("deepinv")
    for name in (name for name in SIGNATURES if name.startswith(f"{module}:")):
        today, released = resolve_name(name), SIGNATURES[name]
        if released is None:
            continue
        signature, words = inspect.signature(today), released.replace("*", "").split()
        positional = released.partition("*")[0].replace("?", "").split()
        assert list(signature.bind_partial(*positional).arguments) == positional, name
        signature.bind(**{word.rstrip("?"): None for word in words})
        signature.bind(**{word: None for word in words if not word.endswith("?")})


def test_the_reference_s_examples_print_what_they_did():
    pytest.importorskip("faiss")
    outcome = doctest.testfile(str(FILES / "examples.txt"), module_relative=False, encoding="utf-8")
    assert outcome.failed == 0 and outcome.attempted == 197


def test_every_option_and_top_level_key_is_there():
    released = {(group, name) for group, names in OPTIONS.items() for name in names.split()}
    assert [(group, name) for group, name in released if name not in config.options(group)] == []
    assert KEYS[""].keys() <= read("config").keys()


@pytest.mark.parametrize("choice", [choice for choice in KEYS if choice])
def test_every_key_takes_its_released_value(choice):
    group, name = choice.split("=")
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        node = config.compose(group, name, KEYS[choice])  # refuses an unknown key
    if group in ("task", "dataset", "model"):
        assert all(key in node for key in KEYS[choice] if "." not in key)
    else:
        assert isinstance(config.build(node), torch.nn.Module)


def test_a_judge_s_weights_of_version_1_give_the_scores_that_they_did():
    method = build_method("auto", **{"judge.network.path": str(FILES / "judge_1.safetensors")})
    blurred, _, kernel = shaken("astronaut", 96, 9, 0.01)
    level = scene_of(method.prepare(blurred)).level(1.0, 9, None)
    scores = method.judge(level, [Candidate(rival[None], 1.0) for rival in (kernel, kernel.flip(0, 1))])
    assert scores[0].tolist() == pytest.approx([0.4833, 0.8781], abs=2e-3)
    assert float(method.judge.noise(blurred)) == pytest.approx(0.0107, abs=1e-4)
    found = method.with_settings(kernel_size=13).estimate(blurred)
    assert_recovers(found.kernel, kernel)
    assert found.confidence > 0.5


def test_a_checkpoint_of_version_1_ends_with_the_weights_of_an_unbroken_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir(), Path("out").mkdir()
    for index, left in enumerate((200, 264)):
        Image.fromarray(skimage.data.camera()[100:164, left : left + 64]).save(f"photos/{index}.png")
    shutil.copy(FILES / "mixture_1.checkpoint", "out/mixture.checkpoint")
    words = "task=train input=photos output=out model=mixture model.components=2 model.patch_size=3"
    words += " model.steps=4 model.batch=500 task.checkpoint_every=2 device=cpu"
    monkeypatch.setattr(sys, "argv", ["run.py", *words.split()])
    main()
    assert "from step 2" in capsys.readouterr().out
    resumed, unbroken = map(load_mixture, ("out/mixture.safetensors", FILES / "mixture_unbroken.safetensors"))
    torch.testing.assert_close(resumed.variances, unbroken.variances, rtol=0.01, atol=1e-6)


def test_a_solver_s_weights_of_version_1_give_the_picture_that_they_did():
    blurred, _, kernel = shaken("astronaut", 64, 9, 0.01)
    network = {"path": str(FILES / "solver_1.safetensors")}
    released = torch.from_numpy(np.load(FILES / "solver_1_picture.npy")).float()
    restored = deconvolve(blurred, kernel, "learned", noise=0.01, network=network)
    torch.testing.assert_close(restored, released, rtol=0, atol=2e-3)


def test_a_solver_s_checkpoint_of_version_1_goes_on_with_the_new_layers(tmp_path, monkeypatch, capsys):
    """The release's own would take 8 MB, so this one is made in the same way around its weights."""
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir(), Path("out").mkdir()
    Image.fromarray(skimage.data.camera()[100:228, 200:328]).save("photos/0.png")
    network = load_solver(FILES / "solver_1.safetensors").requires_grad_()
    filters, others = ([w for w in network.parameters() if (w.ndim == 4) == kind] for kind in (True, False))
    parts = {"adam": torch.optim.Adam(others, 0.0, (0.9, 0.98)), "muon": Muon(filters, 0.0, 0.1)}
    sum(weight.sum() for weight in network.parameters()).backward()
    for optimiser in parts.values():
        optimiser.step()
    changed = {"steps": 2, "batch": 1, "validation_cases": 1}
    settings = KEYS["model=solver"] | changed | {"_target_": "deblur_torch.training.solver.SolverTrainee"}
    del settings["name"]
    parts |= {"network": network, "average": network}
    content = {
        "format_version": 1,
        "identity": fingerprint(settings, 0, 12, *read_photos(Path("photos"), print)),
        "history": [{"step": 1, "loss": -6.0, "seconds": 1.0, "validation": {"psnr": 99.0, "gain": 70.0}}],
        "trainee": {name: part.state_dict() for name, part in parts.items()},
    }
    torch.save(content, "out/solver.checkpoint")
    save_network(Path("out/solver.safetensors"), network)
    words = ["task=train", "input=photos", "output=out", "model=solver", "device=cpu"]
    monkeypatch.setattr(sys, "argv", ["run.py", *words, *(f"model.{k}={v}" for k, v in changed.items())])
    main()
    assert "from step 1" in capsys.readouterr().out
    resumed = load_solver("out/solver.safetensors")
    assert resumed.version == 2
    torch.testing.assert_close(resumed.read_photo.weight, network.read_photo.weight, rtol=0, atol=0.02)
    moments = torch.load("out/solver.checkpoint")["trainee"]["adam"]["state"].values()
    assert [int(moment["step"]) for moment in moments].count(2) == len(others)
