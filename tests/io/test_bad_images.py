import struct
import sys
import zlib

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image

from deblur_torch.io.decoders import check_header
from deblur_torch.io.images import read_image
from deblur_torch.io.kernels import read_kernel

NOISE = np.random.default_rng(0).integers(0, 256, (64, 64, 3), np.uint8)


def save(path, format):
    if format == "HEIF":
        pillow_heif.from_pillow(Image.fromarray(NOISE)).save(path)
    elif format == "PNG16":
        path.write_bytes(imagecodecs.png_encode(NOISE.astype(np.uint16) * 255))
    elif format == "TIFF16":
        tifffile.imwrite(path, NOISE.astype(np.uint16), compression="lzw", rowsperstrip=8)
    else:
        Image.fromarray(NOISE).save(path, format)


FORMATS = ["JPEG", "PNG", "PNG16", "TIFF", "TIFF16", "WEBP", "AVIF", "HEIF", "BMP", "GIF", "PPM"]


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("share", [0.01, 0.5, 0.97])
def test_a_truncated_file_gets_one_line(tmp_path, capfd, format, share):
    path = tmp_path / "photo"
    save(path, format)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"^cannot read .*photo: [^\n]*(truncated|not an image)[^\n]*$"):
        read_image(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("format", FORMATS)
def test_the_size_limit_holds_for_every_format(tmp_path, format):
    save(tmp_path / "photo", format)
    with pytest.raises(ValueError, match=r"64×64 .* task\.max_megapixels"):
        read_image(tmp_path / "photo", max_megapixels=0.004)
    with pytest.raises(ValueError, match=r"64×64 .* limit of 0\.004"):
        check_header(tmp_path / "photo", 0.004)
    check_header(tmp_path / "photo", 0.005)


def test_a_huge_file_is_refused_from_its_header(tmp_path):
    save(tmp_path / "photo", "PNG")
    content = (tmp_path / "photo").read_bytes()
    header = b"IHDR" + struct.pack(">II", 90_000, 90_000) + content[24:29]
    (tmp_path / "photo").write_bytes(
        content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:]
    )
    with pytest.raises(ValueError, match="8100 megapixels, over the limit of 250"):
        read_image(tmp_path / "photo", max_megapixels=250)


def test_a_key_is_named_only_where_it_raises_the_limit(tmp_path, monkeypatch):
    save(tmp_path / "photo", "PNG")
    monkeypatch.setattr("deblur_torch.io.decoders.MAX_MEGAPIXELS", 0.004)
    monkeypatch.setattr("deblur_torch.io.containers.MAX_KERNEL_VALUES", 4000)
    for read, ending in ((read_image, r"limit of 0\.004$"), (read_kernel, "4,000 at most$")):
        with pytest.raises(ValueError, match=ending):
            read(tmp_path / "photo")


def test_a_cut_raw_file_is_named_in_plain_text(tmp_path):
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    tifffile.imwrite(path := tmp_path / "in", NOISE[..., 0].astype("u2"), photometric="cfa", extratags=tags)
    path.write_bytes(path.read_bytes()[:4000])
    with pytest.raises(ValueError, match=r"truncated or damaged \([A-Z][^']*\)$"):
        read_image(path)


def test_pillows_own_lower_limit_does_not_apply_and_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    save(tmp_path / "photo", "PNG")
    assert read_image(tmp_path / "photo").pixels.shape == (3, 64, 64)
    assert Image.MAX_IMAGE_PIXELS == 10


def test_other_files_name_their_cause(tmp_path):
    (tmp_path / "a.jpg").touch()
    (tmp_path / "b.jpg").write_text("<html>Not found</html>")
    tifffile.imwrite(tmp_path / "c.tif", np.array([[1, np.nan]], np.float32))
    tifffile.imwrite(tmp_path / "d.tif", np.ones((4, 4, 4), np.uint16), photometric="separated")
    causes = {
        "a.jpg": "empty",
        "b.jpg": "not an image",
        "c.tif": "NaN",
        "d.tif": "4 .*channels",
        "e.jpg": "No such file",
    }
    for name, cause in causes.items():
        with pytest.raises((ValueError, OSError), match=f"{name}.*{cause}"):
            read_image(tmp_path / name)


@pytest.mark.parametrize(
    ("module", "header", "extra"),
    [("pillow_heif", b"\0\0\0\x18ftypheic", "heic"), ("rawpy", b"FUJIFILMCCD-RAW", "raw")],
)
def test_an_absent_library_names_its_extra(tmp_path, monkeypatch, module, header, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "photo").write_bytes(header)
    with pytest.raises(ValueError, match=rf"pip install '\.\[{extra}\]'"):
        read_image(tmp_path / "photo")
