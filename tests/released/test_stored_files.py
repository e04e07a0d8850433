"""A small file of every stored format version opens. A folder's name is the release that wrote its files.

To keep them small, the packed weights repeat their first values. answers.npz has that release's answers.
"""

import gzip
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image

from deblur_torch import build_method, deconvolve
from deblur_torch.blur import Line
from deblur_torch.cli import main
from deblur_torch.evaluation.fingerprints import fingerprint
from deblur_torch.evaluation.records import RunFolder
from deblur_torch.evaluation.report import write_report
from deblur_torch.evaluation.runs import load_runs
from deblur_torch.io.blurs import read_stored_blur
from deblur_torch.io.records import read_record
from deblur_torch.io.weights import load_estimator, load_judge, load_mixture, load_solver, save_network
from deblur_torch.training.optimiser import Muon
from deblur_torch.training.photos import read_folder
from tests.scenes import assert_recovers, shaken

pytestmark = pytest.mark.on_host

HERE = Path(__file__).parent
FILES, NEWER = HERE / "7b0d204", HERE / "3d3837b"
PHOTO_DIGESTS = (
    "0720a9b46f3068ef351ab73ebc030002ea63ebef10bc7ac5a4f9cae10bfda7c6",
    "5ccdc4779ef37eed94a533f2ab3f23df238e9fc62242dd292a43ae57a2cc8111",
)
BLURRED, _, KERNEL = shaken("astronaut", 48, 9, 0.01)


def assert_as_released(answer, name):
    released = torch.from_numpy(np.load(NEWER / "answers.npz")[name])
    torch.testing.assert_close(answer, released, rtol=0, atol=2e-3)


def unpacked(name, folder):
    (folder / name).write_bytes(gzip.decompress((NEWER / f"{name}.gz").read_bytes()))
    return str(folder / name)


def test_a_run_record_of_version_1_opens():
    assert read_record(HERE / "run_record_1.json")["kernel_shape"] == [5, 5]


def test_benchmark_results_of_version_1_make_a_report(tmp_path):
    (run,) = load_runs([RunFolder.open(HERE / "benchmark_1")])
    write_report([run], tmp_path)
    assert f"{run.mean('ratio_sparse'):.2f}" in (tmp_path / "report.html").read_text()


def test_a_blur_file_of_version_2_opens_with_what_its_run_decided():
    stored = read_stored_blur(NEWER / "blur_2.npz", [])
    torch.testing.assert_close(stored.blur.kernel, Line(9.0, 30.0).kernel)
    assert (stored.photo, stored.confidence) == ("0" * 64, 0.75)
    assert stored.kept.tolist() == [[[[0, 1], [0.25, 0.5]]]]


def test_a_blur_file_of_version_3_opens_at_its_scale():
    blur = read_stored_blur(HERE / "blur_3.npz", []).blur
    assert blur.scale == 4
    torch.testing.assert_close(blur.reduced.kernel, Line(9.0, 30.0).kernel)


def test_mixture_weights_of_version_1_open():
    mixture = load_mixture(HERE / "mixture_1.safetensors")
    torch.testing.assert_close(mixture.variances[:, 0], torch.tensor([0.01, 0.04]), atol=1e-4, rtol=0)


def test_network_weights_of_version_1_give_the_answers_that_they_did(tmp_path):
    method = build_method("network", weights=str(NEWER / "network_1.safetensors"))
    assert_as_released(method(BLURRED), "network")
    edges = load_estimator(unpacked("estimator_1.safetensors", tmp_path)).edges
    assert_as_released(edges(BLURRED[..., :16, :16].expand(1, 10, 16, 16), torch.ones(1, 2)), "estimator")


@pytest.mark.parametrize(("folder", "version", "count"), [(FILES, 1, 43), (NEWER, 2, 62)])
def test_a_judge_s_weights_give_the_scores_that_they_did(folder, version, count):
    file = str(folder / f"judge_{version}.safetensors")
    judge = load_judge(file)
    layers = judge.correction or judge.merit
    features = layers.mean[:count] + layers.deviation[:count] * torch.arange(count).sin()
    assert_as_released(torch.stack(judge(features[None])), f"judge_{version}")
    blurred, _, kernel = shaken("astronaut", 96, 9, 0.01)
    found = build_method("auto", kernel_size=13, **{"judge.network.path": file}).estimate(blurred)
    assert_recovers(found.kernel, kernel)
    assert found.confidence > 0.5


@pytest.mark.parametrize(
    "file", [FILES / "mixture_1.checkpoint", NEWER / "mixture_2.checkpoint", HERE / "mixture_3.checkpoint"]
)
def test_a_checkpoint_ends_with_the_weights_of_an_unbroken_run(file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir(), Path("out").mkdir()
    for index, left in enumerate((200, 264)):
        Image.fromarray(skimage.data.camera()[100:164, left : left + 64]).save(f"photos/{index}.png")
    # A checkpoint knows its photos by their bytes, which differ between releases of Pillow.
    monkeypatch.setattr("deblur_torch.tasks.train.file_digest", lambda photo: PHOTO_DIGESTS[int(photo.stem)])
    shutil.copy(file, "out/mixture.checkpoint")
    words = "task=train input=photos output=out model=mixture model.components=2 model.patch_size=3"
    words += " model.steps=4 model.batch=500 task.checkpoint_every=2 device=cpu"
    monkeypatch.setattr(sys, "argv", ["run.py", *words.split()])
    main()
    assert "from step 2" in capsys.readouterr().out
    resumed, unbroken = map(load_mixture, ("out/mixture.safetensors", FILES / "mixture_unbroken.safetensors"))
    torch.testing.assert_close(resumed.variances, unbroken.variances, rtol=0.01, atol=1e-6)


def test_a_solver_s_weights_of_version_2_give_the_picture_that_they_did(tmp_path):
    network = {"path": unpacked("solver_2.safetensors", tmp_path)}
    assert_as_released(deconvolve(BLURRED, KERNEL, "learned", noise=0.01, network=network), "solver")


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
    settings = changed | {"learning_rate": 0.003, "patch": 96, "longest": 50.0}
    settings["_target_"] = "deblur_torch.training.solver.SolverTrainee"
    parts |= {"network": network, "average": network}
    content = {
        "format_version": 1,
        "identity": fingerprint(settings, 0, 12, *read_folder(Path("photos"), print)[0].values()),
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
