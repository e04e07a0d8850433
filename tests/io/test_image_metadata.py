import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from PIL.ExifTags import GPS, IFD, Base

from deblur_torch.io.encoders import encode
from deblur_torch.io.images import read_image, write_image
from deblur_torch.io.raster import Raster

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
Y, X = np.mgrid[:32, :48]
PICTURE = Image.fromarray(np.stack([7 * Y, 5 * X, 2 * (X + Y)], -1).astype(np.uint8))
FORMATS = ["JPEG", "PNG", "TIFF", "WEBP", "AVIF", "HEIF"]


@pytest.fixture(autouse=True, scope="module")
def heif_in_pillow():
    pillow_heif.register_heif_opener()


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update({Base.Make: "Maker", Base.Rating: 4, Base.Orientation: orientation})
    exif[IFD.Exif] = {Base.DateTimeOriginal: "2020:01:02 03:04:05", Base.ISOSpeedRatings: 800}
    exif[IFD.GPSInfo] = {GPS.GPSLatitude: (51.0, 30.0, 7.5)}
    return exif


def assert_metadata_kept(path):
    with Image.open(path) as image:
        exif = image.getexif()
        assert image.info["icc_profile"] == PROFILE
        assert (exif[Base.Make], exif[Base.Rating]) == ("Maker", 4)
        assert exif.get_ifd(IFD.Exif)[Base.DateTimeOriginal] == "2020:01:02 03:04:05"
        assert exif.get_ifd(IFD.GPSInfo)[GPS.GPSLatitude] == (51, 30, 7.5)
        assert exif.get(Base.Orientation, 1) == 1


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_once_and_the_rest_is_kept(tmp_path, format, orientation):
    quality = {} if format == "TIFF" else {"quality": 95}
    PICTURE.save(
        tmp_path / "in", format, exif=camera_exif(orientation).tobytes(), icc_profile=PROFILE, **quality
    )
    tagged = PICTURE.copy()
    tagged.getexif()[Base.Orientation] = orientation
    upright = np.asarray(ImageOps.exif_transpose(tagged), float)

    photo = read_image(tmp_path / "in")
    assert np.abs(photo.raster.colour - upright).mean() < 3
    write_image(tmp_path / "same", photo.pixels, photo)
    same, old = (np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / name))) for name in ("same", "in"))
    np.testing.assert_array_equal(same, photo.raster.colour if format == "TIFF" else old)
    write_image(tmp_path / "out", photo.pixels + 0.003, photo)
    assert np.abs(np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / "out"))) - upright).mean() < 4
    assert_metadata_kept(tmp_path / "out")


@pytest.mark.parametrize("format", ["PNG", "TIFF"])
def test_deep_colour_keeps_its_metadata_too(tmp_path, format):
    samples = np.asarray(PICTURE).astype(np.uint16) * 256 + 3
    encode(tmp_path / "in", Raster(samples, format, profile=PROFILE, exif_block=camera_exif().tobytes()[6:]))
    photo = read_image(tmp_path / "in")
    write_image(tmp_path / "out", photo.pixels, photo)
    decode = imagecodecs.png_decode if format == "PNG" else imagecodecs.tiff_decode
    np.testing.assert_array_equal(decode((tmp_path / "out").read_bytes()), samples)
    assert_metadata_kept(tmp_path / "out")


@pytest.mark.parametrize("format", ["JPEG", "PNG", "TIFF", "BMP"])
def test_a_scan_keeps_its_resolution(tmp_path, format):
    PICTURE.save(tmp_path / "in", format, dpi=(600, 300))
    photo = read_image(tmp_path / "in")
    write_image(tmp_path / "out", photo.pixels, photo)
    assert tuple(map(float, Image.open(tmp_path / "out").info["dpi"])) == pytest.approx((600, 300), abs=0.1)


def test_damaged_exif_does_not_cost_the_photo(tmp_path):
    PICTURE.save(tmp_path / "in", "JPEG", exif=b"Exif\0\0II*\0\xff\xff\xff\x7fnonsense")
    photo = read_image(tmp_path / "in")
    write_image(tmp_path / "out", photo.pixels, photo)
    assert Image.open(tmp_path / "out").size == PICTURE.size


def test_a_png_keeps_its_gamma(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", (100_000).to_bytes(4))
    PICTURE.save(tmp_path / "in", "PNG", pnginfo=chunks)
    photo = read_image(tmp_path / "in")
    write_image(tmp_path / "out", photo.pixels, photo)
    assert Image.open(tmp_path / "out").info["gamma"] == 1


@pytest.mark.parametrize("format", FORMATS)
def test_text_in_any_script_is_kept(tmp_path, format):
    exif, notice = camera_exif(), "© 写真".encode()
    exif[Base.Copyright] = notice
    PICTURE.save(tmp_path / "in", "JPEG", exif=exif.tobytes())
    photo = read_image(tmp_path / "in")
    write_image(tmp_path / "out", photo.pixels, photo, format)
    assert Image.open(tmp_path / "out").getexif()[Base.Copyright].encode("latin-1") == notice
