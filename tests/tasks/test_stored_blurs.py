import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

from deblur_torch import config
from deblur_torch.blur import Rotation
from deblur_torch.io.blurs import write_blur
from deblur_torch.methods import Estimate, KernelEstimator
from deblur_torch.nonblind import Deconvolver
from tests.tasks.photos import BLURRED, KERNEL, names, record, save


class KeepsTheLeft(KernelEstimator):
    def fit(self, problem):
        kernel = torch.tensor(KERNEL).to(problem.image)[None]
        kept = kernel.new_tensor([1.0, 1.0, 0.0, 0.0]).view(1, 1, 1, 4)
        return Estimate(kernel, confidence=kernel.new_tensor([0.25]), kept=kept)


def test_a_runs_blur_gives_the_runs_picture_and_spares_no_other_photo(deblur, tmp_path, monkeypatch):
    build = config.build
    monkeypatch.setattr(config, "build", lambda node: KeepsTheLeft() if "seed" in node else build(node))
    deblur(kernel=None)
    save("in/b.bmp")
    deblur("in", "again", kernel="out/a_blur.npz")
    first, again, other = map(
        np.asarray, map(Image.open, ("out/a_deblurred.png", "again/a_deblurred.png", "again/b_deblurred.bmp"))
    )
    assert (first == again).all() and (first[:, :20] == BLURRED[:, :20]).all()
    assert (first[:, 44:] != BLURRED[:, 44:]).mean() > 0.5 and (other[:, :20] != BLURRED[:, :20]).mean() > 0.5
    assert "found on another photo" in record(tmp_path / "again/b.json")["warnings"][0]


@pytest.mark.parametrize("shape", [(64, 64), (128, 96)])
def test_a_rotation_of_another_frame_gets_a_note(deblur, tmp_path, shape):
    write_blur(tmp_path / "r.npz", Rotation(torch.ones(1, 2) / 2, 0.01 * torch.eye(2, 3), 100.0, shape))
    deblur(kernel="r.npz")
    notes = record(tmp_path / "out/a.json")["warnings"]
    assert any("96×128 frame and this one is 64×64" in note for note in notes) == (shape != (64, 64))


@pytest.mark.parametrize("planes", [1, 2])
def test_a_result_with_a_nan_is_not_written(deblur, tmp_path, monkeypatch, planes):
    monkeypatch.setattr(Deconvolver, "forward", lambda _, image, *rest: image / 0 * 0)
    tifffile.imwrite("in/b.tif", BLURRED.transpose(2, 0, 1)[:planes].squeeze() / np.float32(255))
    with pytest.raises(ValueError, match="NaN or infinite"):
        deblur("in/b.tif")
    assert names(tmp_path / "out") == []
