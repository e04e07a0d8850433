import subprocess
import sys
from pathlib import Path

import skimage.data
from PIL import Image

from deblur_torch import deconvolve
from tests.scenes import psnr, shaken

SCRIPTS = Path(__file__).parents[1] / "scripts"


def run(script, *arguments):
    return subprocess.run(
        [sys.executable, SCRIPTS / script, *map(str, arguments)], capture_output=True, text=True
    )


def test_a_freshly_trained_mixture_restores_a_photo(tmp_path):
    Image.fromarray(skimage.data.coffee()).save(tmp_path / "coffee.png")
    (tmp_path / "notes.txt").write_text("not a photo")
    weights = tmp_path / "mixture.safetensors"
    trained = run("train_mixture.py", tmp_path, weights, "--components", 6, "--steps", 5, "--batch", 5000)
    assert trained.returncode == 0, trained.stderr
    blurred, sharp, kernel = shaken()
    assert (
        psnr(deconvolve(blurred, kernel, "epll", mixture={"path": str(weights)}), sharp)
        > psnr(blurred, sharp) + 5
    )


def test_the_gpu_check_compares_every_method_and_solver(device):
    checked = run("check_gpu.py", "--device", device, "--side", 72)
    assert checked.returncode == 0, checked.stdout + checked.stderr
    assert checked.stdout.count("| ok |") == 12
