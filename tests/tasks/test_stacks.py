"""Scientific images: every plane is restored, and the layout, the units and the calibration stay."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from tests.tasks.photos import KERNEL, SHARP, record

PLANES = np.stack([np.rot90(SHARP[..., turn % 3], turn) * (200 / 4 ** (turn % 3)) for turn in range(6)])
SOFT = np.rint(ndimage.convolve(PLANES, KERNEL[None])).astype(np.uint16)
LUTS = [
    np.tile(np.arange(256, dtype=np.uint8), (3, 1)) * np.eye(3, dtype=np.uint8)[c, :, None] for c in range(3)
]
IMAGEJ = {"axes": "TCYX", "unit": "um", "finterval": 2.5, "mode": "composite", "LUTs": LUTS}


def assert_restored(planes):
    for found, soft, sharp in zip(planes, SOFT, PLANES, strict=False):
        after, before = (np.abs(own - sharp)[8:-8, 8:-8].mean() for own in (found, soft))
        assert after < 0.7 * before


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((2,), {"photometric": "minisblack", "planarconfig": "separate"}),
        ((4,), {"photometric": "rgb", "planarconfig": "separate"}),
        ((5,), {"compression": "zlib"}),
        ((2, 3), {"imagej": True, "metadata": IMAGEJ, "byteorder": ">"}),
        ((6,), {"imagej": True, "metadata": {"axes": "ZYX", "spacing": 0.3}, "truncate": True}),
        ((), {"imagej": True, "metadata": {"unit": "um"}}),
        ((3, 2), {"ome": True, "metadata": {"axes": "CZYX", "PhysicalSizeX": 0.2}}),
    ],
)
def test_a_tiff_keeps_its_planes_and_what_it_says_of_them(deblur, shape, options):
    samples = SOFT[: int(np.prod(shape))].reshape(*shape, 64, 64)
    tifffile.imwrite("in/a.tif", samples, resolution=(5, 5), **options)
    deblur("in/a.tif")
    with tifffile.TiffFile("in/a.tif") as before, tifffile.TiffFile("out/a_deblurred.tif") as after:
        (old,), (new,) = before.series, after.series
        assert (new.shape, new.axes, new.dtype, new.kind) == (old.shape, old.axes, old.dtype, old.kind)
        assert after.pages[0].resolution == (5, 5) and after.ome_metadata == before.ome_metadata
        np.testing.assert_equal(after.imagej_metadata, before.imagej_metadata)
        assert_restored(new.asarray().reshape(-1, 64, 64))


def test_two_interleaved_channels_are_not_grey_and_alpha(deblur):
    tifffile.imwrite("in/a.tif", np.dstack(SOFT[:2]), photometric="minisblack", planarconfig="contig")
    deblur("in/a.tif")
    assert_restored(np.moveaxis(tifffile.imread("out/a_deblurred.tif"), -1, 0))


def test_each_frame_gets_a_blur_of_its_own(deblur):
    tifffile.imwrite("in/a.tif", SOFT[::3], imagej=True, metadata={"axes": "TYX"})
    deblur("in/a.tif", kernel=None, kernel_size=7)
    kernels = np.load("out/a_frames.npy")
    assert kernels.shape == (2, 7, 7) and not np.allclose(*kernels)


@pytest.mark.parametrize(("count", "dtype", "unit"), [(1, ">f4", 3e-17), (2, "u2", 1)])
def test_fits_stays_fits_in_its_own_units(deblur, count, dtype, unit):
    fits = pytest.importorskip("astropy.io.fits")
    image = fits.ImageHDU((SOFT[:count].squeeze() * float(unit)).astype(dtype), name="SCI")
    image.header.update(BUNIT="erg/s", CRVAL1=83.6)
    fits.HDUList([fits.PrimaryHDU(), image, fits.ImageHDU(np.eye(3), name="DQ")]).writeto("in/a.fits")
    deblur("in/a.fits")
    with fits.open("out/a_deblurred.fits") as units:
        header = units["SCI"].header
        assert (header["BUNIT"], header["CRVAL1"], header["BITPIX"]) == (
            "erg/s",
            83.6,
            image.header["BITPIX"],
        )
        assert units["SCI"].shape == image.shape and (units["DQ"].data == np.eye(3)).all()
        assert_restored(units["SCI"].data.reshape(-1, 64, 64) / unit)


def test_the_limit_counts_every_plane(deblur):
    tifffile.imwrite("in/a.tif", SOFT)
    with pytest.raises(ValueError, match=r"in 6 planes .* over the limit"):
        deblur("in/a.tif", task={"max_megapixels": 0.01})


def test_what_was_assumed_of_the_psf_is_in_the_record(deblur, tmp_path):
    np.save("k.npy", np.fft.ifftshift(np.pad(KERNEL, 4)))
    deblur(kernel="k.npy")
    assert record(tmp_path / "out/a.json")["warnings"] == [
        "the kernel's origin was taken to be in its corner"
    ]
