"""Files that a decoder would open, although part of their pixels never arrived."""

import pytest
from PIL import Image
from skimage import data

from deblur_torch.io.images import read_image

PHOTO = Image.fromarray(data.astronaut()[:160, 150:310])


def test_a_progressive_jpeg_needs_every_scan_but_no_end_marker(tmp_path):
    PHOTO.save(file := tmp_path / "a.jpg", progressive=True)
    whole, pixels = file.read_bytes(), read_image(file).pixels
    file.write_bytes(whole[:-2])
    assert read_image(file).pixels.equal(pixels)
    file.write_bytes(whole[: whole.rindex(b"\xff\xda")])
    with pytest.raises((ValueError, OSError), match="ends before"):
        read_image(file)


@pytest.mark.parametrize("suffix", ["png", "avif"])
def test_a_file_that_ends_in_zeros_is_refused(tmp_path, suffix):
    PHOTO.save(file := tmp_path / f"a.{suffix}")
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) * 7 // 10].ljust(len(whole), b"\0"))
    with pytest.raises((ValueError, OSError), match="ends early"):
        read_image(file)
