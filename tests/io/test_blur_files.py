from dataclasses import replace
from pathlib import Path

import pytest
import torch

from deblur_torch.blur import Rotation, Uniform
from deblur_torch.io.blurs import read_stored_blur, write_blur
from deblur_torch.io.images import eight_bit_photo, write_image
from deblur_torch.io.kernels import write_kernel

pytestmark = pytest.mark.on_host


def test_a_blur_of_version_1_opens():
    stored = read_stored_blur(Path(__file__).parents[1] / "released/blur_1.npz", [])
    blur = stored.blur
    assert isinstance(blur, Rotation) and (blur.focal_length, blur.shape) == (100, (48, 64))
    assert blur.weights.tolist() == [[0.25, 0.75]] and (blur.error == 0.125).all() and stored.kept is None


def test_damage_anywhere_in_an_archive_names_the_file(tmp_path):
    write_blur(tmp_path / "whole.npz", Uniform(torch.eye(3)[None] / 3))
    content = (tmp_path / "whole.npz").read_bytes()
    refused = 0
    for place in range(content.index(b"PK\1\2"), len(content), 3):
        (tmp_path / "bad.npz").write_bytes(content[:place] + b"\xff\xff" + content[place + 2 :])
        try:
            torch.testing.assert_close(
                read_stored_blur(tmp_path / "bad.npz", []).blur.kernel[0], torch.eye(3) / 3
            )
        except ValueError as error:
            assert "bad.npz" in str(error) and "\n" not in str(error)
            refused += 1
    assert refused > 20


@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_nothing_that_is_not_finite_is_written(tmp_path, value):
    values = torch.tensor([[[0.5, value, 0.5]]])
    photo = eight_bit_photo(torch.ones(1, 1, 3))
    floats = replace(
        photo, raster=replace(photo.raster, colour=photo.raster.colour.astype("f4"), format="TIFF")
    )
    for write in (
        lambda: write_image(tmp_path / "a.png", values),
        lambda: write_image(tmp_path / "a.png", values, photo),
        lambda: write_image(tmp_path / "a.tif", values, floats),
        lambda: write_kernel(tmp_path / "k.npy", values[0]),
        lambda: write_blur(tmp_path / "b.npz", Uniform(values)),
    ):
        with pytest.raises(ValueError, match="NaN or infinite"):
            write()
    assert not list(tmp_path.iterdir())
