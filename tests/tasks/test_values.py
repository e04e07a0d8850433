"""One rule for black and white: a picture's scale and type change neither its result nor its flux."""

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image
from scipy import ndimage

from deblur_torch import api, config
from deblur_torch.arrays import Picture
from deblur_torch.io.images import read_image, read_mask
from tests.tasks.photos import BLURRED, KERNEL, SHARP, error_of, record

UNIT = BLURRED / 255
MEAN, DEVIATION = np.array([0.485, 0.456, 0.406]), np.array([0.229, 0.224, 0.225])
SCALES = {
    "-1 to 1": (2, -1, np.float32),
    "ImageNet": (1 / DEVIATION, -MEAN / DEVIATION, np.float32),
    "0 to 5": (5, 0, np.float64),
    "floats past 255": (265, 0, np.float32),
    "14 bits": (16383, 0, np.uint16),
    "Hounsfield": (3000, -1000, np.int16),
    "signed": (4e9, -2e9, np.int32),
    "offset": (3000, 30000, np.uint16),
    "kelvin": (20, 280, np.float32),
    "dark": (12, 0, np.uint8),
}


def on_scale(name):
    gain, offset, dtype = SCALES[name]
    return (UNIT * gain + offset).astype(dtype)


@pytest.mark.parametrize("name", SCALES)
def test_a_file_and_an_array_get_the_same_pixels_and_keep_them_on_a_second_pass(tmp_path, name):
    tifffile.imwrite(tmp_path / "a.tif", on_scale(name), photometric="rgb")
    pixels = read_image(tmp_path / "a.tif").pixels
    assert pixels.min() >= 0 and pixels.max() < 1.05
    torch.testing.assert_close(Picture.of(on_scale(name)).pixels[0].float(), pixels)
    assert torch.equal(Picture.of(pixels).pixels[0], pixels)


@pytest.mark.parametrize("name", [name for name in SCALES if name != "dark"])
def test_an_array_is_restored_on_its_own_scale(name):
    (gain, offset, dtype), image = SCALES[name], on_scale(name)
    result = api.deconvolve(image, KERNEL, "wiener")
    assert result.dtype == dtype
    assert error_of((result.astype(float) - offset) / gain * 255) < 0.6 * error_of(BLURRED)
    np.testing.assert_array_equal(api.deblur(image, "l0", "wiener", kernel=KERNEL, strength=0).image, image)


@pytest.mark.parametrize("dtype", [np.uint32, np.int32, np.float64])
def test_pixels_outside_a_mask_stay_exact(deblur, dtype):
    image = (UNIT[..., 0] * 2e9 + np.random.default_rng(0).uniform(0, 1e3, (64, 64))).astype(dtype)
    tifffile.imwrite("b.tif", image)
    deblur("b.tif", mask=[20, 20, 30, 30])
    from_array = api.deblur(image, nonblind="wiener", kernel=KERNEL, mask=[20, 20, 30, 30]).image
    for result in (tifffile.imread("out/b_deblurred.tif"), from_array):
        assert (result != image)[20:50, 20:50].sum() == (result != image).sum() > 500


def stars(peak):
    points = np.zeros((64, 64))
    points[[15, 30, 45], [20, 45, 15]] = 1, 0.8, 0.5
    light = ndimage.gaussian_filter(points, 2)
    return np.rint(100 + light * (peak - 100) / light.max()).astype(np.uint16)


@pytest.mark.on_host
@pytest.mark.parametrize(("peak", "dtype"), [(4050, np.uint16), (20000, np.float32), (65000, np.float32)])
def test_stars_keep_their_flux(deblur, tmp_path, recwarn, peak, dtype):
    tifffile.imwrite("b.tif", image := stars(peak))
    deblur("b.tif", kernel="gauss:2", nonblind=config.compose("nonblind", "auto", {}))
    for result in (tifffile.imread("out/b_deblurred.tif"), api.deconvolve(image, "gauss:2")):
        assert result.dtype == dtype and result.max() > 3 * peak
        assert (result - 100.0).sum() == pytest.approx((image - 100.0).sum(), rel=0.03)
    for notes in (record(tmp_path / "out/b.json")["warnings"], [str(note.message) for note in recwarn]):
        assert any("overflow uint16" in note for note in notes) == (dtype == np.float32)


@pytest.mark.parametrize("white", [4095, 65535])
def test_a_photos_highlights_clip(white):
    image = (ndimage.convolve(SHARP / 150, KERNEL[..., None]).clip(0, 1) * white).astype(np.uint16)
    result = api.deconvolve(image, KERNEL, "wiener")
    assert (result.dtype, result.max()) == (np.uint16, white)


def test_lights_that_a_png_clips_are_counted(deblur, tmp_path):
    image = UNIT.astype(np.float32)
    image[30:32, 30:33] = 40
    tifffile.imwrite("b.tif", image, photometric="rgb")
    deblur("b.tif", "b.png", strength=0)
    assert "6 pixels outside that are clipped" in record(tmp_path / "b.json")["warnings"][0]


def test_a_pair_shares_its_levels_unless_its_depths_differ(tmp_path):
    for name, white in (("sharp", 1100), ("blurred", 1000), ("dim", 300), ("deep", 65535)):
        tifffile.imwrite(tmp_path / name, (UNIT * white).astype(np.uint16), photometric="rgb")
    sharp = read_image(tmp_path / "sharp")
    assert [read_image(tmp_path / name, like=sharp).levels.white for name in ("blurred", "dim", "deep")] == [
        4095,
        4095,
        65535,
    ]


BOX = np.pad(np.full((20, 30), 255, np.uint8), ((10, 34), (20, 14)))
OPAQUE = np.full_like(BOX, 255)


@pytest.mark.parametrize(
    ("shade", "alpha"),
    [
        (BOX, OPAQUE - np.eye(64, dtype=np.uint8)),
        (BOX, np.tril(OPAQUE, 50)),
        (0 * BOX, BOX),
        (BLURRED[..., 0], BOX),
    ],
    ids=["nearly opaque", "a clear corner", "black paint", "a cut-out"],
)
def test_a_mask_with_alpha_marks_what_it_shows(tmp_path, shade, alpha):
    Image.fromarray(np.dstack([shade] * 3 + [alpha])).save(tmp_path / "mask.png")
    np.testing.assert_array_equal(read_mask(tmp_path / "mask.png"), BOX / 255)


def test_a_turned_mask_is_described_as_the_image_is():
    with pytest.raises(ValueError, match="mask is 40×64 pixels, and the image 64×40"):
        api.deblur(BLURRED[:40], kernel=KERNEL, mask=BOX[:, :40])


@pytest.mark.parametrize("dtype", [np.int64, np.uint64])
def test_the_widest_integers_keep_their_type(dtype):
    image = (BLURRED // 2 + 20).astype(dtype)
    result = api.deblur(image, nonblind="wiener", kernel=KERNEL, strength=0).image
    assert result.dtype == dtype and np.array_equal(result, image)


def test_rings_below_zero_add_no_flux_to_unsigned_stars():
    stars, rng = np.zeros((64, 64)), np.random.default_rng(0)
    stars[tuple(rng.integers(10, 54, (2, 20)))] = rng.uniform(2e3, 2e4, 20)
    image = rng.poisson(ndimage.gaussian_filter(stars, 2) + 2).astype(np.uint16)
    with pytest.warns(UserWarning, match="overflow uint16"):
        result = api.deblur(image, nonblind="wiener", kernel="gauss:2").image
    assert result.sum() == pytest.approx(image.sum(), rel=0.01)
