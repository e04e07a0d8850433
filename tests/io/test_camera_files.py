"""What cameras put into their files survives, or is read rightly."""

import io
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image
from PIL.ExifTags import IFD, Base

from deblur_torch.io import decoders
from deblur_torch.io.decode_raw import container_exif
from deblur_torch.io.exif import parse_exif
from deblur_torch.io.images import read_image, write_image

pytestmark = pytest.mark.on_host

RAMP = np.tile(np.arange(0, 256, 8, dtype=np.uint8), (24, 1))


def rewritten(path, format=None):
    photo = read_image(path)
    write_image(
        path.with_name("out"), photo.pixels * (1.003 if photo.raster.format == "JPEG" else 1), photo, format
    )
    return path.with_name("out")


@pytest.mark.parametrize("format", ["JPEG", "TIFF", "PNG"])
def test_adobe_rgb_stays_marked(tmp_path, format):
    exif = Image.Exif()
    exif[Base.PrimaryChromaticities] = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06)
    exif[IFD.Exif] = {Base.ColorSpace: 65535, IFD.Interop: {1: "R03"}}
    Image.fromarray(RAMP).convert("RGB").save(tmp_path / "in", "JPEG", exif=exif)
    with Image.open(rewritten(tmp_path / "in", format)) as image:
        kept = image.getexif()
        assert kept.get_ifd(IFD.Interop)[1] == "R03" and kept.get_ifd(IFD.Exif)[Base.ColorSpace] == 65535
        assert float(kept[Base.PrimaryChromaticities][3]) == pytest.approx(0.71)


@pytest.mark.parametrize("order", "<>")
def test_a_maker_note_stays_at_its_offset_and_in_its_byte_order(tmp_path, order):
    exif, note = Image.Exif(), b"offsets count from the block"
    exif.endian = order
    exif.update({Base.Orientation: 6, Base.Make: "Maker", Base.TransferFunction: (1,) * 40})
    exif[IFD.Exif] = {Base.MakerNote: note, Base.ISOSpeedRatings: 200}
    Image.fromarray(RAMP).save(tmp_path / "in", "JPEG", exif=exif.tobytes())
    with Image.open(tmp_path / "in") as before, Image.open(rewritten(tmp_path / "in")) as after:
        old, new, tags = before.info["exif"], after.info["exif"], after.getexif()
        assert new.index(note) == old.index(note) and new[:10] == old[:10]
        assert tags.get_ifd(IFD.Exif) == exif[IFD.Exif] and Base.Orientation not in tags


def block(tags):
    exif = Image.Exif()
    exif.endian = "<"
    exif.update(tags)
    return exif.tobytes()[6:]


WHOLE = block({Base.Make: "Maker", IFD.Exif: {Base.ISOSpeedRatings: 200}})
BOXES = b"CMT1" + block({Base.Make: "Maker"}) + b"CMT2" + block({Base.ISOSpeedRatings: 200})


@pytest.mark.parametrize(
    "head",
    [
        b"IIRO" + WHOLE[4:],
        b"IIU\0" + WHOLE[4:],
        b"FUJIFILMCCD-RAW".ljust(84) + struct.pack(">I", 88) + b"\xff\xd8\xff\xe1\0\0Exif\0\0" + WHOLE,
        b"\0\0\0\x18ftypcrx ".ljust(40) + BOXES,
    ],
    ids=["ORF", "RW2", "RAF", "CR3"],
)
def test_the_exif_of_raw_files_that_are_no_tiff(tmp_path, head):
    (tmp_path / "raw").write_bytes(head)
    exif = parse_exif(container_exif(tmp_path / "raw"))
    assert exif[Base.Make] == "Maker" and exif[IFD.Exif][Base.ISOSpeedRatings] == 200


def test_a_raw_photo_is_not_scaled_by_its_brightest_pixel(tmp_path):
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    tifffile.imwrite(tmp_path / "in", np.full((48, 64), 52428, np.uint16), photometric="cfa", extratags=tags)
    assert read_image(tmp_path / "in").pixels[1, 24, 32] == pytest.approx(0.906, abs=0.01)  # sRGB for 0.8


def test_twelve_bits_keep_their_brightness(tmp_path):
    file = io.BytesIO()
    tifffile.imwrite(file, np.full((4, 4), 0xFFFF, np.uint16), metadata=None)
    data = bytearray(file.getvalue())
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        struct.pack_into("<H", data, tiff.pages[0].tags["BitsPerSample"].valueoffset, 12)
    (tmp_path / "in").write_bytes(data)
    assert tifffile.imread(tmp_path / "in").max() == 4095
    assert (tifffile.imread(rewritten(tmp_path / "in")) == 65535).all()


def test_a_thumbnail_on_the_first_page_is_passed_over(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in") as writer:
        writer.write(RAMP[::4, ::4], subfiletype=1)
        writer.write(RAMP)
    np.testing.assert_array_equal(tifffile.imread(rewritten(tmp_path / "in")), RAMP)


def test_premultiplied_heic_stays_so(tmp_path):
    heif = pytest.importorskip("pillow_heif")
    samples = np.dstack([RAMP // 2] * 3 + [np.full_like(RAMP, 128)])
    heif.from_bytes("RGBa", (32, 24), samples.tobytes()).save(tmp_path / "in", quality=-1)
    after = heif.open_heif(rewritten(tmp_path / "in"))
    assert after.premultiplied_alpha and np.abs(np.asarray(after).astype(int) - samples).max() <= 4


def test_a_cluster_s_timeout_is_no_damaged_file(tmp_path, monkeypatch):
    over = pytest.importorskip("submitit.core.utils").UncompletedJobError

    def signalled(*_, **__):
        raise over("timed out")

    Image.fromarray(RAMP).save(tmp_path / "in", "PNG")
    for owner, name in ((Image.Image, "getexif"), (decoders, "decode_with_pillow")):
        monkeypatch.setattr(owner, name, signalled)
        with pytest.raises(over):
            read_image(tmp_path / "in")
