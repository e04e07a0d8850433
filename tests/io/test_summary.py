import numpy as np
import pytest
import torch
from PIL import Image

from deblur_torch.io.summary import write_summary

KERNEL = torch.eye(5) / 5


def plain(colour, height=60, width=90):
    return torch.tensor(colour, dtype=torch.float32)[:, None, None].expand(-1, height, width)


def area(path, colour):
    return int((np.asarray(Image.open(path)) == colour).all(-1).sum())


@pytest.mark.parametrize("shape", [(1, 1), (1, 3000), (3000, 2), (60, 90), (1500, 2300)])
def test_any_shape_shows_before_and_after_alike_in_a_bounded_picture(tmp_path, shape):
    write_summary(tmp_path / "s.png", plain((1, 0, 0), *shape), plain((0, 0, 1), *shape), KERNEL)
    assert area(tmp_path / "s.png", (255, 0, 0)) == area(tmp_path / "s.png", (0, 0, 255)) > 0
    assert max(Image.open(tmp_path / "s.png").size) < 2000


def test_the_reference_its_confidence_and_the_grid_are_shown(tmp_path):
    black = plain((0,))
    write_summary(tmp_path / "single.png", black, black, KERNEL)
    write_summary(
        tmp_path / "pair.png",
        *(black, black, KERNEL),
        kernels=KERNEL.expand(3, 4, 5, 5),
        matched_reference=plain((0, 1, 0)),
        match_confidence=torch.full((60, 90), 0.6),
    )
    assert area(tmp_path / "pair.png", (0, 255, 0)) > 100_000
    assert area(tmp_path / "pair.png", (153, 153, 153)) > 100_000
    assert area(tmp_path / "pair.png", (255, 255, 255)) > 1.5 * area(tmp_path / "single.png", (255, 255, 255))


def test_the_zoom_goes_where_the_detail_is(tmp_path):
    before = torch.zeros(3, 300, 300)
    before[0, 200:260:2, 40:100] = 1
    write_summary(tmp_path / "s.png", before, before, KERNEL)
    sheet = np.asarray(Image.open(tmp_path / "s.png"))
    zoomed = sheet[len(sheet) // 2 :, :560]
    assert (zoomed == (255, 0, 0)).all(-1).mean() > 0.1
