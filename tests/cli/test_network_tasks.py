"""Methods that make their own picture, on photos and in benchmarks."""

import base64
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image
from safetensors.torch import save_file
from torch import nn

pytestmark = pytest.mark.on_host

PLUGIN = """
import torch
from deblur_torch.methods import Estimate, KernelEstimator

shapes = []

class Negative(torch.nn.Module):
    def forward(self, image):
        if max(image.shape) > 200:
            raise torch.OutOfMemoryError("out of memory")
        shapes.append(tuple(image.shape))
        return 1 - image

class Both(KernelEstimator):
    def __init__(self, **network_settings):
        super().__init__()

    def fit(self, problem):
        return Estimate(torch.ones(len(problem.image), 3, 3) / 9, image=1 - problem.image)
"""
NETWORK = ("method=network", "nonblind=wiener", "overlays=false", "output=out")


@pytest.mark.parametrize("choice", ["+method.network._target_=own.Negative", "method._target_=own.Both"])
def test_batches_stacks_and_large_photos_get_the_method_s_picture(command, monkeypatch, choice):
    Path("own.py").write_text(PLUGIN), Path("in").mkdir()
    monkeypatch.syspath_prepend(Path.cwd())
    scene = skimage.data.astronaut()
    photos = {"a": scene[:64, :64], "b": scene[64:128, :64], "large": scene[:64, :300]}
    for name, pixels in photos.items():
        Image.fromarray(pixels).save(f"in/{name}.png")
    stack = np.stack([scene[100:164, 100:164, 0], scene[300:364, 300:364, 1]])
    stack[:, 0, :2] = 0, 255
    tifffile.imwrite("in/stack.tif", stack, imagej=True, metadata={"axes": "CYX"})
    command(*NETWORK, choice, "input=in", "task.batch_size=2")
    for name, pixels in photos.items():
        np.testing.assert_array_equal(Image.open(f"out/{name}_deblurred.png"), 255 - pixels)
    np.testing.assert_array_equal(tifffile.imread("out/stack_deblurred.tif"), 255 - stack)
    is_network = "Negative" in choice
    assert Path("out/a_kernel.npy").exists() != is_network
    if is_network:
        assert (2, 3, 64, 64) in __import__("own").shapes
        assert "method.tile_size=150" in json.loads(Path("out/large.json").read_text())["warnings"][-1]
        assert command(*NETWORK, choice, "input=in").count("skipped") == 4


def test_a_network_is_scored_by_its_picture_and_again_when_its_weights_change(command):
    words = *NETWORK, "task=benchmark", "dataset.crop=72", "dataset.blur_size=7", "dataset.paths=1"
    words += "dataset.scenes=[camera]", "+method.network={_target_:torch.nn.PReLU}", "method.weights=w (1).st"
    save_file(nn.PReLU().state_dict(), "w (1).st")  # the identity, on values above 0
    command(*words)
    (row,) = command.results("out")
    assert float(row["gain_picture"]) == pytest.approx(0, abs=1e-3) and float(row["seconds"]) > 0
    assert not [key for key, value in row.items() if value and key.startswith(("ratio", "kernel"))]
    assert not Path("out/kernels").exists() and "finished earlier" in command(*words)
    save_file(nn.PReLU(init=0.5).state_dict(), "w (1).st")
    assert "finished earlier" not in command(*words)


HALF_BLURRED = """
import torch

class Left(torch.nn.Module):
    def forward(self, image):
        motion = torch.zeros_like(image[:, :2])
        motion[:, 1, :, : image.shape[-1] // 2] = 7
        return motion
"""


def test_a_field_is_scored_like_any_method_and_drawn_in_the_report(command, monkeypatch):
    Path("own_field.py").write_text(HALF_BLURRED)
    monkeypatch.syspath_prepend(Path.cwd())
    words = "task=benchmark method=field +method.network._target_=own_field.Left nonblind=hyper_laplacian"
    words += " dataset=simulated dataset.count=1 dataset.side=64 dataset.longest=9 dataset.objects=1"
    command(*words.split(), "overlays=false", "output=run")
    command("task=report", "input=run", "task.cases=0", "output=paper")
    (row,) = command.results("paper")
    assert row["status"] == "ok" and float(row["gain_picture"]) != 0
    page = Path("paper/report.html").read_text()
    (stored,) = re.findall(r'alt="the blur field" src="data:image/png;base64,([^"]+)', page)
    field = np.asarray(Image.open(io.BytesIO(base64.b64decode(stored))))
    assert field[32, 8, 0] > 2 * field[32, 8, 1:].max() > 0 and field[32, 56].max() < 60
