"""Whatever describes a picture goes through, known or not. Only what shows the old picture is dropped."""

import io
import struct

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image, ImageCms, IptcImagePlugin, PngImagePlugin
from PIL.ExifTags import GPS, IFD, Base

from deblur_torch.io.images import as_raster, read_image, write_raster

RGB = np.random.default_rng(0).integers(0, 250, (32, 48, 3), np.uint8)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
THUMBNAIL = imagecodecs.jpeg8_encode(RGB[:8, :8].copy())
XMP = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmlns:g="http://ns.adobe.com/xap/1.0/g/img/">
<xmp:Label>secret</xmp:Label><xmp:Thumbnails><rdf:Alt><rdf:li g:image="OLDPICTURE"/></rdf:Alt>
</xmp:Thumbnails>
</rdf:Description></rdf:RDF></x:xmpmeta>"""


def segment(marker, content):
    return bytes([0xFF, marker]) + struct.pack(">H", len(content) + 2) + content


def resource(code, content):
    return b"8BIM" + struct.pack(">HHI", code, 0, len(content)) + content + bytes(len(content) % 2)


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update({Base.Artist: "secret", Base.Orientation: orientation, 0xFDE9: "unheard of"})
    exif[IFD.Exif] = {Base.MakerNote: b"Maker\0" + THUMBNAIL, Base.ColorSpace: 65535, IFD.Interop: {1: "R03"}}
    exif[IFD.GPSInfo] = {GPS.GPSMapDatum: "secret"}
    return exif.tobytes()


def result(path, format=None, metadata=True, change=1):
    """The file for a picture whose samples all rose by `change`, and its notes."""
    photo = read_image(path, incomplete=True)
    raster = as_raster(
        [plane + plane.dtype.type(change) for plane in photo.raster.planes()], photo, format, metadata
    )
    write_raster(path.with_name("out"), raster)
    return path.with_name("out"), raster.notes


@pytest.mark.parametrize("change", [0, 1])
def test_a_jpeg_keeps_its_segments_and_loses_its_thumbnails(tmp_path, change):
    iptc = b"Photoshop 3.0\0" + resource(0x040C, THUMBNAIL) + resource(0x0404, b"\x1c\x02\x74\0\3(c)")
    extra = segment(0xED, iptc) + segment(0xE7, b"Unknown\0 7") + segment(0xE9, b"Preview\0" + THUMBNAIL)
    Image.fromarray(RGB).save(
        tmp_path / "in", "JPEG", exif=camera_exif(6), xmp=XMP, comment="café", extra=extra
    )
    file, notes = result(tmp_path / "in", change=change)
    with Image.open(file) as image:
        assert image.info["comment"].decode() == "café" and image.app["APP7"] == b"Unknown\0 7"
        assert IptcImagePlugin.getiptcinfo(image) == {(2, 116): b"(c)"} and b"secret" in image.info["xmp"]
        assert image.getexif()[0xFDE9] == "unheard of" and not notes
    assert file.read_bytes().count(b"\xff\xd8\xff") == 1 and b"OLDPICTURE" not in file.read_bytes()


def test_a_png_keeps_its_chunks_and_gives_its_captions_to_a_jpeg(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Copyright", "Archive", zip=True)
    chunks.add_itxt("Description", "写真")
    chunks.add_text("Software", "Scanner")
    chunks.add(b"neWs", b"unheard of", after_idat=True)
    Image.fromarray(RGB).save(tmp_path / "in", "PNG", pnginfo=chunks)
    with Image.open(result(tmp_path / "in")[0]) as image:
        assert image.text == {"Copyright": "Archive", "Description": "写真", "Software": "Scanner"}
        assert image.private_chunks[0][:2] == (b"neWs", b"unheard of")
    file, (note,) = result(tmp_path / "in", "JPEG")
    with Image.open(file) as image:
        assert image.getexif()[Base.Copyright] == "Archive" and note.endswith("PNG's Software, neWs")


@pytest.mark.parametrize("order", "<>")
def test_a_tiff_keeps_each_pages_tags(tmp_path, order):
    tags = [(33550, "d", 3, (10, 10, 0)), (34735, "H", 4, (1, 1, 0, 0)), (65001, "2i", 2, (-1, 3, 5, 7))]
    with tifffile.TiffWriter(tmp_path / "in", byteorder=order) as writer:
        for name in ("first", "second"):
            writer.write(RGB, compression="lzw", extratags=[*tags, (285, "s", 0, name)], metadata=None)
    with tifffile.TiffFile(result(tmp_path / "in")[0]) as tiff:
        for page, name in zip(tiff.pages, ("first", "second"), strict=True):
            np.testing.assert_array_equal(page.asarray(), RGB + 1)
            assert [page.tags[code].value for code, *_ in tags] == [tag[3] for tag in tags]
            assert page.tags[285].value == name and page.tags[65001].dtype == 10
    tifffile.imwrite(tmp_path / "in", RGB, extratags=tags)
    assert "ModelPixelScaleTag, GeoKeyDirectoryTag" in result(tmp_path / "in", "PNG")[1][0]


@pytest.mark.parametrize("change", [0, 1])
@pytest.mark.parametrize("format", ["JPEG", "PNG", "TIFF", "WEBP", "AVIF", "HEIF"])
def test_without_metadata_only_the_colours_are_described(tmp_path, format, change):
    pillow_heif.register_heif_opener()
    details = {"exif": camera_exif(6), "xmp": XMP, "comment": "secret", "icc_profile": PROFILE}
    Image.fromarray(RGB).save(tmp_path / "in", format, **details)
    file, _ = result(tmp_path / "in", metadata=False, change=change)
    before, after = (read_image(path).raster for path in (tmp_path / "in", file))
    assert b"secret" in (tmp_path / "in").read_bytes() and b"secret" not in file.read_bytes()
    colours = {Base.ColorSpace: 65535, IFD.Interop: before.exif[IFD.Exif][IFD.Interop]}
    assert after.profile == PROFILE and after.exif[IFD.Exif] == colours
    assert change or np.array_equal(after.colour, before.colour)


def test_a_heics_colour_space_goes_into_a_png_or_into_a_note(tmp_path):
    nclx = {
        "color_primaries": 12,
        "transfer_characteristics": 13,
        "matrix_coefficients": 6,
        "full_range_flag": 1,
    }
    pillow_heif.from_pillow(Image.fromarray(RGB)).save(tmp_path / "in", nclx_profile=nclx, **nclx)
    assert pillow_heif.open_heif(result(tmp_path / "in")[0]).info["nclx_profile"]["color_primaries"] == 12
    assert b"cICP\x0c\x0d\0\1" in result(tmp_path / "in", "PNG")[0].read_bytes()
    assert "colour space" in result(tmp_path / "in", "JPEG")[1][0]


def test_a_named_format_is_kept_though_it_lacks_the_depth(tmp_path):
    (tmp_path / "in").write_bytes(imagecodecs.avif_encode(RGB * np.uint16(4), level=100, bitspersample=10))
    file, (note,) = result(tmp_path / "in", "AVIF")
    assert "cannot hold uint16" in note and np.abs(np.asarray(Image.open(file), int) - RGB).mean() < 3


@pytest.mark.parametrize("shape", [(32, 48), (8, 8), (25, 47)])
@pytest.mark.parametrize("boxed", [False, True])
def test_jpeg_xl_is_read(tmp_path, shape, boxed):
    samples = RGB[: shape[0], : shape[1]].copy()
    data = imagecodecs.jpegxl_encode(samples, lossless=True, usecontainer=boxed)
    packed = b"brobxml " + imagecodecs.brotli_encode(XMP)
    (tmp_path / "in").write_bytes(data + (struct.pack(">I", len(packed) + 4) + packed) * boxed)
    with Image.open(result(tmp_path / "in")[0]) as image:
        assert np.array_equal(image, samples + 1) and (b"secret" in image.info.get("xmp", b"")) == boxed
    with pytest.raises(ValueError, match=f"{shape[1]}×{shape[0]} .* over the limit"):
        read_image(tmp_path / "in", max_megapixels=1e-5)


def test_ten_bits_of_jpeg_xl_keep_their_brightness(tmp_path):
    (tmp_path / "in").write_bytes(
        imagecodecs.jpegxl_encode(RGB * np.uint16(4), lossless=True, bitspersample=10)
    )
    np.testing.assert_allclose(read_image(tmp_path / "in").raster.colour / 65535, RGB / 1023 * 4, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_a_jpeg_needs_all_its_rows_and_no_end_marker(tmp_path, options):
    Image.fromarray(np.pad(RGB, ((0, 32), (0, 0), (0, 0)), constant_values=128)).save(
        file := io.BytesIO(), "JPEG", **options
    )
    whole, path = file.getvalue(), tmp_path / "in"
    for data in (whole, whole[:-2], whole + b"trailer"):
        path.write_bytes(data)
        np.testing.assert_array_equal(read_image(path).raster.colour, Image.open(file))
    taller = whole.replace(struct.pack(">BHH", 8, 64, 48), struct.pack(">BHH", 8, 128, 48))
    for data in (taller, whole[:-200], whole[:-200] + bytes(200)):
        path.write_bytes(data)
        with pytest.raises(ValueError, match="truncated or damaged"):
            read_image(path)


def test_a_tiled_heic_needs_all_its_tiles(tmp_path):
    picture = Image.fromarray(np.tile(RGB, (4, 4, 1)))
    pillow_heif.from_pillow(picture).save(
        file := io.BytesIO(), tile_size=64, enc_params={"preset": "ultrafast"}
    )
    (tmp_path / "in").write_bytes(file.getvalue()[: file.tell() * 2 // 3])
    with pytest.raises(ValueError, match="truncated or damaged"):
        read_image(tmp_path / "in")


@pytest.mark.parametrize("kind", ["compressed", "int16", "uint16", "scaled"])
def test_fits_is_lossless_and_valid(tmp_path, kind):
    fits = pytest.importorskip("astropy.io.fits")
    samples = RGB[..., 0].astype("f4" if kind == "compressed" else "i2")
    unit = fits.CompImageHDU(samples / 7) if kind == "compressed" else fits.ImageHDU(samples)
    if kind != "compressed":
        samples[3, 4] = unit.header["BLANK"] = -32768
        unit.header.update({"uint16": {"BZERO": 32768}, "scaled": {"BSCALE": 0.5}}.get(kind, {}))
    unit.header["OBJECT"] = "M31"
    other = fits.CompImageHDU(RGB[..., 1] / np.float32(7))
    fits.HDUList([fits.PrimaryHDU(), unit, other]).writeto(tmp_path / "in", checksum="datasum")
    photo = read_image(tmp_path / "in", incomplete=True)
    planes = [np.where(np.arange(48)[:, None] > 9, photo.raster.colour + 1, photo.raster.colour)]
    write_raster(tmp_path / "out", as_raster(planes, photo))
    with fits.open(tmp_path / "in") as before, fits.open(tmp_path / "out", checksum=True) as after:
        after.verify("exception")
        assert after[1].verify_datasum() == 1 and after[1].header["OBJECT"] == "M31"
        assert ("BLANK" in after[1].header) == (after[1].header["BITPIX"] > 0)
        np.testing.assert_array_equal(after[1].data, before[1].data + (np.arange(48) > 9))
        np.testing.assert_array_equal(after[2].data, before[2].data)
    assert kind == "compressed" or (~photo.known).nonzero().tolist() == [[3, 4]]
