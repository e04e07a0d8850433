"""Files with missing pixels, a PSF for each channel, and the keys that steer a run."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from deblur_torch import deblur
from tests.scenes import shaken

BLURRED, SHARP, KERNEL = (part.squeeze().numpy() for part in shaken("astronaut", 96, 9, seed=1))


def error(image, truth):
    return np.sqrt(np.nanmean(np.square(image.astype(float) - truth)[12:-12, 12:-12]))


@pytest.mark.parametrize(
    ("missing", "dtype", "tags"),
    [
        (np.nan, np.float32, []),
        (np.finfo(np.float32).min, np.float32, []),
        (-9999, np.int16, []),
        (65535, np.uint16, [(42113, "s", 0, "65535", True)]),
    ],
)
def test_no_data_comes_back_and_harms_nothing(command, missing, dtype, tags):
    samples = (1000 * BLURRED).astype(dtype)
    samples[40:43, 50:53] = missing
    tifffile.imwrite("map.tif", samples, extratags=tags)
    np.save("psf.npy", KERNEL)
    command("input=map.tif", "kernel=psf.npy", "output=out")
    with tifffile.TiffFile("out/map_deblurred.tif") as file:
        result, declared = file.asarray(), file.pages[0].tags.valueof(42113)
    np.testing.assert_array_equal(result[40:43, 50:53], samples[40:43, 50:53])
    result[40:43, 50:53] = 1000 * SHARP[40:43, 50:53]
    assert np.isfinite(result).all() and error(result, 1000 * SHARP) < 0.6 * error(
        1000 * BLURRED, 1000 * SHARP
    )
    assert declared == (tags[0][3] if tags else None)


def test_black_under_transparency_does_not_ring(command):
    visible = np.arange(96) < 60
    rgba = np.dstack([np.rint(255 * BLURRED * visible)] * 3 + [255 * np.tile(visible, (96, 1))]).astype(
        np.uint8
    )
    Image.fromarray(rgba).save("cut.png")
    np.save("psf.npy", KERNEL)
    command("input=cut.png", "kernel=psf.npy", "output=out")
    result = np.array(Image.open("out/cut_deblurred.png"))
    np.testing.assert_array_equal(result[:, 60:], rgba[:, 60:])
    near_edge = np.s_[:, 30:70]
    assert error(result[..., 0][near_edge] / 255, SHARP[near_edge]) < 0.7 * error(
        BLURRED[near_edge], SHARP[near_edge]
    )


def test_each_channel_is_restored_with_its_own_psf(command):
    psfs = np.stack([KERNEL, KERNEL.T, KERNEL[::-1]])
    stack = np.stack([ndimage.convolve(3000 * SHARP, psf) for psf in psfs]).astype(np.uint16)
    for name, values in (("cells.tif", stack), ("psf.tif", psfs), ("two.tif", psfs[:2])):
        tifffile.imwrite(name, values, imagej=True, metadata={"axes": "CYX"})
    said = command("input=cells.tif", "kernel=psf.tif", "output=out")
    assert "solver" in said and "z-stack" not in said
    from_array = deblur(np.moveaxis(stack, 0, -1), kernel=psfs)
    assert from_array.kernel.shape == (3, 9, 9)
    for result in (tifffile.imread("out/cells_deblurred.tif"), np.moveaxis(from_array.image, -1, 0)):
        for after, before in zip(result, stack, strict=True):
            assert error(after, 3000 * SHARP) < 0.6 * error(before, 3000 * SHARP)
            assert after.mean() == pytest.approx(before.mean(), rel=0.01)
    assert "2 channels, and the image has 3" in command.error(
        "input=cells.tif", "kernel=two.tif", "output=bad"
    )


def test_the_steering_keys_give_the_api_s_picture(command):
    photo, marked = np.rint(255 * BLURRED).astype(np.uint8), np.zeros((96, 96), np.uint8)
    marked[10:80, 20:90] = 255
    Image.fromarray(photo).save("a.png"), Image.fromarray(marked).save("subject.png")
    expected = deblur(photo, nonblind="wiener", kernel="line:7:30", mask=marked, strength=0.7).image
    words = ("input=a.png", "nonblind=wiener", "strength=0.7", "output=out")
    for part in ("mask=subject.png", "region=[20,10,70,70]", "mask=[20,10,70,70]"):
        assert "wrote" in command(*words, "kernel=line:7:30", part)
        np.testing.assert_allclose(Image.open("out/a_deblurred.png"), expected, atol=1)
    assert "wrote" in command(*words, "kernel=disc:2", "mask=[20,10,70,70]")  # other numbers are another run
    assert json.loads(Path("out/a.json").read_text())["blur"] == "disc"
    assert "line:LENGTH:ANGLE" in command.error(*words, "kernel=line:7")
