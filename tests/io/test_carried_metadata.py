"""What a file says of itself stays true of its result."""

import gzip

import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import IFDRational

from deblur_torch.io.exif import film_focal_length
from deblur_torch.io.images import read_image, write_image, write_raster
from deblur_torch.io.outputs import distinct_stems, list_photos

PLANES = np.random.default_rng(0).integers(0, 4096, (4, 24, 32), np.uint16)
XMP = """<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:GPano="http://ns.google.com/photos/1.0/panorama/" xmlns:tiff="http://ns.adobe.com/tiff/1.0/"
xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" xmlns:dc="http://purl.org/dc/elements/1.1/"
GPano:ProjectionType="equirectangular" tiff:Orientation="6"><hdrgm:Version>1.0</hdrgm:Version>
<dc:source>Zürich</dc:source></rdf:Description></rdf:RDF></x:xmpmeta>"""


def convert(source, target, format):
    photo = read_image(source)
    return write_image(target, photo.pixels + 0.003 * (format != "FITS"), photo, format).notes


@pytest.mark.parametrize("format", ["JPEG", "PNG", "TIFF", "WEBP", "AVIF", "HEIF"])
def test_a_panorama_stays_one(tmp_path, format):
    Image.new("RGB", (32, 16)).save(tmp_path / "0", "JPEG", xmp=XMP.encode())
    assert (
        convert(tmp_path / "0", tmp_path / "1", format) + convert(tmp_path / "1", tmp_path / "2", format)
        == []
    )
    with (tmp_path / "2").open("rb") as file:
        image = (pillow_heif.open_heif if format == "HEIF" else Image.open)(file)
        xmp = bytes(image.info["xmp"]).decode()
    assert 'GPano:ProjectionType="equirectangular"' in xmp and "Zürich" in xmp
    assert image.size == (16, 32) and "Orientation" not in xmp and "hdrgm:Version" not in xmp


@pytest.mark.parametrize(
    ("xmp", "format", "note"),
    [
        (XMP, "BMP", "no place for it: the WEBP's XMP"),
        (XMP[:-9], "PNG", "damaged"),
        (XMP.replace("Z", "Z" * 70_000), "JPEG", "too long"),
    ],
    ids=["no place", "damaged", "long"],
)
def test_xmp_that_is_left_out_gets_a_note(tmp_path, xmp, format, note):
    Image.new("RGB", (32, 16)).save(tmp_path / "0", "WEBP", xmp=xmp.encode())
    (found,) = convert(tmp_path / "0", tmp_path / "1", format)
    assert note in found and (b"equirectangular" in (tmp_path / "1").read_bytes()) == (format == "JPEG")


def test_the_result_for_one_file_of_an_ome_set_stands_alone(tmp_path):
    data = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="2">'
        f'<UUID FileName="{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in (0, 1)
    )
    for c in (0, 1):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'
            f' UUID="urn:uuid:{c}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16"'
            ' PhysicalSizeX="0.2" SizeX="32" SizeY="24" SizeZ="2" SizeC="2" SizeT="1">'
            f'<Channel ID="Channel:0:0" Name="DAPI"/><Channel ID="Channel:0:1" Name="GFP"/>{data}'
            '<Plane TheZ="1" TheC="0" TheT="0"/><Plane TheZ="1" TheC="1" TheT="0" PositionZ="7"/>'
            "</Pixels></Image></OME>"
        )
        tifffile.imwrite(tmp_path / f"{c}.ome.tif", PLANES[2 * c :][:2], description=xml, metadata=None)
    assert tifffile.imread(tmp_path / "1.ome.tif").shape == (2, 2, 24, 32)
    raster = read_image(tmp_path / "1.ome.tif").raster
    raster.stack += 1
    write_raster(tmp_path / "result.ome.tif", raster)
    with tifffile.TiffFile(tmp_path / "result.ome.tif") as result:
        assert (result.series[0].kind, result.series[0].axes) == ("ome", "ZYX")
        np.testing.assert_array_equal(result.asarray(), PLANES[2:] + 1)
        pixels = tifffile.xml2dict(result.ome_metadata)["OME"]["Image"]["Pixels"]
        assert "ome.tif" not in result.ome_metadata and "one of an OME set" in raster.notes[0]
    assert (pixels["Channel"]["Name"], pixels["PhysicalSizeX"]) == ("GFP", 0.2)
    assert pixels["Plane"] == {"TheZ": 1, "TheC": 0, "TheT": 0, "PositionZ": 7}


def test_of_two_unlike_ome_images_the_first_is_used(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif", ome=True) as writer:
        writer.write(PLANES[:2], metadata={"axes": "CYX"})
        writer.write(PLANES[2:, :10].astype(np.float32), metadata={"axes": "ZYX"})
    raster = read_image(tmp_path / "a.ome.tif").raster
    assert raster.stack.shape[:2] == (1, 2) and "2 of the file's pages differ" in raster.notes[0]
    write_raster(tmp_path / "result.ome.tif", raster)
    with tifffile.TiffFile(tmp_path / "result.ome.tif") as result:
        assert [series.axes for series in result.series] == ["CYX"] and result.ome_metadata.count(
            "<Image "
        ) == 1
        np.testing.assert_array_equal(result.asarray(), PLANES[:2])


def test_fits_is_read_from_gzip(tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    fits.writeto(tmp_path / "m31.fits.gz", PLANES[0], fits.Header({"OBJECT": "M31"}))
    (tmp_path / "log.gz").write_bytes(gzip.compress(b"no picture"))
    assert distinct_stems(list_photos(tmp_path)) == ["m31"]
    convert(tmp_path / "m31.fits.gz", tmp_path / "result.fits", "FITS")
    samples, header = fits.getdata(tmp_path / "result.fits", header=True)
    assert (samples == PLANES[0]).all() and header["OBJECT"] == "M31"
    with pytest.raises(ValueError, match="over the limit"):
        read_image(tmp_path / "m31.fits.gz", max_megapixels=1e-4)


def test_a_bayer_mosaic_is_not_taken_for_grey(tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    grey = np.add.outer(np.arange(24), np.arange(32)) + 100.0
    for name, samples in (("mosaic", grey * np.tile([[0.5, 1], [1, 0.7]], (12, 16))), ("binned", grey)):
        fits.writeto(tmp_path / name, samples, fits.Header({"BAYERPAT": "RGGB"}))
    with pytest.raises(ValueError, match=r"BAYERPAT=RGGB.*debayer"):
        read_image(tmp_path / "mosaic")
    assert "taken as grey" in read_image(tmp_path / "binned").raster.notes[0]


@pytest.mark.parametrize(
    ("make", "tagged", "width", "expected"),
    [
        ("", 5472, 5472, 50),
        ("", 5472, 1824, 50),
        ("", 1824, 1824, None),
        ("", None, 1824, None),
        ("Canon", 1824, 1824, 50),
    ],
)
def test_scaling_a_photo_does_not_lengthen_its_lens(make, tagged, width, expected):
    """A 50 mm lens on a sensor of 36×24 mm with 5472 pixels a row."""
    exif, sizes = Image.Exif(), {Base.ExifImageWidth: tagged, Base.ExifImageHeight: (tagged or 0) * 2 // 3}
    exif[Base.Make] = make
    exif[IFD.Exif] = {Base.FocalLength: 50.0, Base.FocalPlaneXResolution: IFDRational(5472000, 1417)}
    exif[IFD.Exif].update(sizes if tagged else {})
    assert film_focal_length(exif, (width * 2 // 3, width)) == (
        expected and pytest.approx(expected, rel=0.01)
    )
