"""Ordinary files give the pixels of a clean PNG, and come back in their own format."""

from dataclasses import replace

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from deblur_torch.io.encoders import output_suffix
from deblur_torch.io.formats import identify
from deblur_torch.io.images import as_photo, read_image, write_image

Y, X = np.mgrid[:24, :40]
SCENE = np.stack([0.1 + Y / 30, 0.1 + X / 50, 0.5 + 0.3 * np.sin(X / 9 + Y / 7)], -1)
RGB8, RGB16 = np.rint(SCENE * 255).astype(np.uint8), np.rint(SCENE * 65535).astype(np.uint16)
EXACT8, EXACT16, LOSSY, HALF_CHROMA = 1 / 500, 1e-5, 0.03, 0.06


def pillow(format, mode="RGB", **options):
    return lambda path: Image.fromarray(RGB8).convert(mode).save(path, format, **options)


def tiff(samples, **options):
    return lambda path: tifffile.imwrite(path, samples, photometric="rgb", **options)


def data(content):
    return lambda path: path.write_bytes(content())


def heif(mode, samples):
    return lambda path: pillow_heif.from_bytes(mode, (40, 24), samples.tobytes()).save(
        path, quality=98, chroma=444
    )


FILES = {
    "jpeg": (pillow("JPEG", quality=98, subsampling=0), LOSSY, "JPEG"),
    "progressive": (pillow("JPEG", quality=98, subsampling=0, progressive=True), LOSSY, "JPEG"),
    "cmyk": (pillow("JPEG", "CMYK", quality=98), LOSSY, "JPEG"),
    "mpo": (
        pillow("MPO", quality=98, subsampling=0, save_all=True, append_images=[Image.new("RGB", (8, 8))]),
        LOSSY,
        "JPEG",
    ),
    "png": (pillow("PNG"), EXACT8, "PNG"),
    "png16": (data(lambda: imagecodecs.png_encode(RGB16)), EXACT16, "PNG"),
    "tiff": (pillow("TIFF", compression="tiff_lzw"), EXACT8, "TIFF"),
    "tiff cmyk": (pillow("TIFF", "CMYK"), EXACT8, "TIFF"),
    "tiff16 big-endian": (tiff(RGB16, byteorder=">"), EXACT16, "TIFF"),
    "tiff16 planar": (tiff(RGB16.transpose(2, 0, 1), planarconfig="separate"), EXACT16, "TIFF"),
    "tiff16 tiled": (tiff(RGB16, tile=(16, 16), compression="zlib", bigtiff=True), EXACT16, "TIFF"),
    "tiff float16": (tiff(SCENE.astype(np.float16)), 1e-3, "TIFF"),
    "tiff float64": (tiff(SCENE, byteorder=">"), 1e-7, "TIFF"),
    "webp": (pillow("WEBP", quality=98), HALF_CHROMA, "WEBP"),
    "webp lossless": (pillow("WEBP", lossless=True), EXACT8, "WEBP"),
    "avif": (pillow("AVIF", quality=98, subsampling="4:4:4"), LOSSY, "AVIF"),
    "avif10": (data(lambda: imagecodecs.avif_encode(RGB16 >> 6, level=100, bitspersample=10)), 1.1e-3, "PNG"),
    "heic": (heif("RGB", RGB8), LOSSY, "HEIF"),
    "heic10": (heif("RGB;16", RGB16), LOSSY, "HEIF"),
    "bmp": (pillow("BMP"), EXACT8, "BMP"),
    "gif": (pillow("GIF"), 0.07, "PNG"),
    "ppm": (pillow("PPM"), EXACT8, "PPM"),
    "ppm16": (data(lambda: b"P6\n40 24\n65535\n" + RGB16.astype(">u2").tobytes()), EXACT16, "PPM"),
    "ppm12 plain": (
        data(lambda: b"P3 40 24 4095 " + " ".join(map(str, RGB16.ravel() >> 4)).encode()),
        3e-4,
        "PPM",
    ),
}


def as_array(photo):
    return photo.pixels.permute(1, 2, 0).numpy()


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_read_and_written_back(tmp_path, name):
    save, tolerance, written_as = FILES[name]
    save(tmp_path / "in")
    photo = read_image((tmp_path / "in").rename(tmp_path / "wrong.TXT"))
    assert photo.pixels.dtype == torch.float32
    np.testing.assert_allclose(as_array(photo), SCENE, atol=tolerance)
    target = tmp_path / f"out{output_suffix(photo.raster, '.TXT')}"
    photo.raster.source = None  # or an unchanged lossy file would be copied
    write_image(target, photo.pixels, photo)
    again = read_image(target)
    assert identify(target) == written_as
    assert again.raster.colour.dtype == photo.raster.colour.dtype
    np.testing.assert_allclose(
        as_array(again), as_array(photo), atol=tolerance if tolerance in (LOSSY, HALF_CHROMA) else 0
    )


@pytest.mark.parametrize(
    ("format", "mode"),
    [
        *[("PNG", mode) for mode in ("1", "L", "LA", "P")],
        *[("TIFF", mode) for mode in ("1", "L", "LA", "P")],
        *[("GIF", "L"), ("BMP", "L"), ("BMP", "1"), ("PPM", "L"), ("PPM", "1"), ("JPEG", "L")],
    ],
)
def test_grey_and_palette_files_read_as_pillow_shows_them(tmp_path, format, mode):
    pillow(format, mode)(tmp_path / "in")
    expected = np.atleast_3d(Image.open(tmp_path / "in").convert("RGB" if mode == "P" else "L"))
    np.testing.assert_array_equal(read_image(tmp_path / "in").raster.colour, expected)


def test_deep_grey_in_other_guises(tmp_path):
    grey = RGB16[..., 0]
    tifffile.imwrite(tmp_path / "inverted", 65535 - grey, photometric="miniswhite")
    Image.fromarray(grey).save(tmp_path / "pgm", "PPM")
    for name in ("inverted", "pgm"):
        np.testing.assert_array_equal(read_image(tmp_path / name).raster.colour[..., 0], grey)


@pytest.mark.parametrize("format", ["PNG", "TIFF", "WEBP"])
def test_alpha_is_kept(tmp_path, format):
    rgba = np.dstack([RGB8, (6 * X).astype(np.uint8)])
    Image.fromarray(rgba).save(tmp_path / "in", format)
    photo = read_image(tmp_path / "in")
    write_image(tmp_path / "out", 1 - photo.pixels, photo)
    np.testing.assert_array_equal(np.asarray(Image.open(tmp_path / "out"))[..., 3], rgba[..., 3])


@pytest.mark.parametrize("format", ["GIF", "PNG"])
def test_a_file_of_several_pages_says_which_was_used(tmp_path, format):
    pages = [Image.new("L", (8, 8), shade) for shade in (51, 100, 200)]
    pages[0].save(tmp_path / "in", format, save_all=True, append_images=pages[1:])
    photo = read_image(tmp_path / "in")
    assert photo.pixels.mean() == pytest.approx(0.2)
    assert photo.raster.notes == ["the file has 3 pages or frames: page 1 was used"]


def test_camera_raw_is_developed_to_a_deep_tiff(tmp_path):
    mosaic = np.tile(np.linspace(2000, 40000, 64).astype(np.uint16), (48, 1))
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    tifffile.imwrite(tmp_path / "in.tif", mosaic, photometric="cfa", extratags=tags)
    photo = read_image(tmp_path / "in.tif")
    assert photo.pixels.shape == (3, 48, 64)
    assert photo.raster.colour.dtype == np.uint16
    assert output_suffix(photo.raster, ".dng") == ".tif"
    srgb = 1.055 * (mosaic[24, 8:-8] / 65535) ** (1 / 2.4) - 0.055
    np.testing.assert_allclose(photo.pixels[1, 24, 8:-8], srgb, atol=0.02)


@pytest.mark.parametrize(
    ("samples", "white"),
    [
        (np.rint(SCENE * 4095).astype(np.uint16), 4095),
        (np.rint(SCENE * 1023).astype(np.int16), 1023),
        ((SCENE * 255).astype(np.float32), 255),
        (RGB8 // 8, 255),
        ((RGB8 // 8).astype(np.uint16) * 257, 65535),
        ((SCENE * 1.3 - 0.15).astype(np.float32), 1),
    ],
)
def test_white_is_where_the_data_has_it(tmp_path, samples, white):
    tiff(samples)(tmp_path / "in")
    np.testing.assert_allclose(as_array(read_image(tmp_path / "in")), samples / white, atol=1e-6)


@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (7, 0), (1e9, 0), (6, -3), (1, -5)])
def test_floats_on_any_scale_are_bright_but_do_not_look_clipped(tmp_path, gain, offset):
    tiff((SCENE * gain + offset + gain * X[..., None] * Y[..., None] / 1e4).astype(np.float32))(
        tmp_path / "in"
    )
    pixels = read_image(tmp_path / "in").pixels
    assert pixels.min() >= 0
    assert 0.5 < pixels.max() < 0.9


@pytest.mark.parametrize(("peak", "written"), [(4095, 4095), (3000, 4500)])
def test_twelve_bits_overflow_only_if_the_sensor_had_not_clipped(tmp_path, peak, written):
    tifffile.imwrite(tmp_path / "in", np.array([[10, peak]], np.uint16))
    photo = read_image(tmp_path / "in")
    write_image(tmp_path / "out", photo.pixels * 1.5, photo)
    assert tifffile.imread(tmp_path / "out").tolist() == [[15, written]]


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    shape=st.tuples(st.integers(1, 70), st.integers(1, 9), st.integers(1, 4)),
    kind=st.sampled_from(
        ["png u1", "png u2", "tiff u1", "tiff u2", "tiff i2", "tiff u4", "tiff i4", "tiff f4", "tiff f8"]
    ),
    span=st.sampled_from([0.0, 1e-3, 0.06, 1.0]),
    seed=st.integers(0, 99),
)
def test_any_shape_type_and_scale_comes_back_unchanged(tmp_path_factory, shape, kind, span, seed):
    format, dtype = kind.split()
    low, high = (-300, 900) if dtype[0] == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    samples = np.random.default_rng(seed).uniform(low * span, high * span, shape).astype(dtype)
    samples = samples[..., 0] if shape[2] == 1 else samples
    path = tmp_path_factory.mktemp("image") / "a"
    if format == "png":
        path.write_bytes(imagecodecs.png_encode(samples))
    else:
        layout = {"planarconfig": "contig", "extrasamples": [2]} if shape[2] % 2 == 0 else {}
        tifffile.imwrite(path, samples, photometric="rgb" if shape[2] > 2 else "minisblack", **layout)
    photo = read_image(path)
    assert photo.pixels.shape == (3 if shape[2] > 2 else 1, *shape[:2])
    write_image(path, photo.pixels, photo)
    back = imagecodecs.png_decode(path.read_bytes()) if format == "png" else tifffile.imread(path)
    assert back.dtype == samples.dtype
    np.testing.assert_allclose(back, samples, rtol=0, atol=5e-7 * (float(high) - low) * span)


def test_public_format_samples(public_data, tmp_path):
    files = sorted((public_data / "formats").glob("*/*"))
    assert files
    for file in files:
        photo = read_image(file)
        if photo.raster.alpha is None:
            photo = as_photo(
                replace(photo.raster, colour=photo.raster.colour[:256, :256], source=None), False
            )
        write_image(tmp_path / "out", corner := photo.pixels, photo)
        again = read_image(tmp_path / "out")
        assert again.raster.profile == photo.raster.profile, file
        difference = (
            again.raster.colour.astype(float) - photo.raster.colour[: corner.shape[1], : corner.shape[2]]
        )
        assert np.abs(difference).mean() < 0.01 * (photo.levels.white - photo.levels.black), file
