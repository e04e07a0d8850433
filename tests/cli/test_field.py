from pathlib import Path

import pytest
import skimage.data
from PIL import Image

pytestmark = pytest.mark.on_host


def test_a_trained_field_network_restores_and_its_file_repeats_the_result(command):
    Path("photos").mkdir()
    for number in range(2):
        Image.fromarray(skimage.data.astronaut()[90 * number :, 200:][:64, :72]).save(f"photos/{number}.png")
    solver = ("nonblind=wiener", "nonblind.cg_iterations=3")
    words = "task=train model=field input=photos output=weights model.steps=2 model.batch=2 model.patch=32"
    words += " model.network.width=4 model.network.longest=8 model.validation_cases=1"
    assert "method=field method.weights=weights/field.safetensors" in command(*words.split(), *solver)
    command(
        "input=photos/0.png", "method=field", "method.weights=weights/field.safetensors", "output=a", *solver
    )
    command("input=photos/0.png", "kernel=a/0_blur.npz", "output=b", *solver)
    assert Path("a/0_deblurred.png").read_bytes() == Path("b/0_deblurred.png").read_bytes()
