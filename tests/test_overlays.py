"""What was added after the blur stays as it is, and the photo is restored as if it were not there."""

import io

import numpy as np
import pytest
import torch
from PIL import Image, ImageDraw, ImageFont, ImageOps
from skimage import data

from deblur_torch import deblur, estimate_kernel
from deblur_torch.ops.convolution import convolve
from deblur_torch.ops.filters import dilate
from deblur_torch.overlays import Overlays
from deblur_torch.overlays.interlacing import is_interlaced
from deblur_torch.simulate import Dice, sample_photo, text_page
from deblur_torch.simulate.samples import PHOTOS
from tests.scenes import assert_recovers, psnr, shaken

BLURRED, SHARP, KERNEL = shaken("astronaut", 280, 13, colour=True)
PLAIN = Image.fromarray((BLURRED[0] * 255).round().byte().permute(1, 2, 0).numpy())


def pixels(image, quality=None):
    if quality:
        image.save(file := io.BytesIO(), "JPEG", quality=quality)
        image = Image.open(file)
    return torch.from_numpy(np.array(image)).permute(2, 0, 1)[None] / 255


def written(image, place, text="2019/07/14 21:47", size=18, **style):
    image = image.copy()
    ImageDraw.Draw(image).text(place, text, font=ImageFont.load_default(size), **style)
    return image


def screenshot():
    window = ImageOps.expand(PLAIN, (50, 70, 20, 30), (240, 240, 240))
    ImageDraw.Draw(window).rectangle((0, 0, 350, 28), (40, 60, 110))
    return written(written(window, (8, 4), "Photo viewer", fill="white"), (8, 40), "File  Edit", fill="black")


CASES = {
    "letterbox": (ImageOps.expand(PLAIN, (0, 40, 0, 40), "black"), (40, 0)),
    "border": (ImageOps.expand(PLAIN, 15, "white"), (15, 15)),
    "screenshot": (screenshot(), (70, 50)),
    "stamp": (written(PLAIN, (120, 250), fill=(255, 140, 0)), (0, 0)),
    "upright stamp": (written(PLAIN.rotate(90), (60, 250), fill="yellow").rotate(-90), (0, 0)),
    "caption": (
        written(PLAIN, (6, 6), "CAM 03 LOADING BAY", fill="white", stroke_width=2, stroke_fill=0),
        (0, 0),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_photo_is_restored_and_the_addition_is_not_touched(name):
    image, (top, left) = pixels(CASES[name][0]), CASES[name][1]
    inside = (..., slice(top, top + 280), slice(left, left + 280))
    added = torch.ones_like(image, dtype=torch.bool)
    added[inside] = (image[inside] != pixels(PLAIN)).any(1, keepdim=True)
    plain, result = (deblur(own, nonblind="hyper_laplacian", kernel=KERNEL) for own in (pixels(PLAIN), image))
    assert ((result.image - image)[added] != 0).float().mean() < 0.005 and "left as it is" in result.warnings[
        0
    ]
    photo = dilate(added.float(), 3)[inside] == 0
    assert psnr(result.image[inside][photo], SHARP[photo]) > psnr(plain.image[photo], SHARP[photo]) - 1


@pytest.mark.parametrize("name", ["screenshot", "caption"])
def test_a_jpeg_s_additions_do_not_stop_the_estimate(name):
    assert_recovers(estimate_kernel(pixels(CASES[name][0], 90), "l0", kernel_size=17), KERNEL)


def test_a_region_counts_from_the_whole_image():
    assert Overlays.find(pixels(CASES["screenshot"][0])).within([40, 100, 100, 90]) == [0, 30, 90, 90]


def test_photos_and_pages_have_no_overlays():
    page, across = text_page((256, 256), Dice(5))[None], torch.ones(1, 15) / 15
    images = [BLURRED, page, convolve(page, across, "valid"), convolve(page, KERNEL, "valid")]
    for image in images + [sample_photo(name)[None] for name in PHOTOS]:
        assert Overlays.find(image).notes == []


def test_they_can_be_switched_off():
    image = pixels(CASES["letterbox"][0])
    assert (
        deblur(image, nonblind="wiener", kernel=KERNEL, overlays=False).image[..., :40, :].abs().max() > 0.05
    )


def fields(shift):
    frame = torch.from_numpy(data.camera()[100:220, 180:320]) / 255
    frame[1::2] = frame[1::2].roll(shift, 1)
    return frame


def test_an_interlaced_frame_is_named_and_left_as_it_is(device):
    frames = torch.stack([fields(9), fields(0)])[:, None].to(device)
    result = deblur(frames, "l0", "wiener", kernel_size=5, rounds=1, decision=None)
    assert torch.equal(result.image[0], frames[0]) and not torch.equal(result.image[1], frames[1])
    assert sum("interlaced" in note for note in result.warnings) == 1
    assert not torch.equal(deblur(frames[0], nonblind="wiener", kernel=torch.ones(3, 3)).image, frames[0])


@pytest.mark.parametrize(
    "gains", [[[1.0, 1.0], [0.6, 0.6]], [[0.5, 1.0], [1.0, 0.7]]], ids=["scan lines", "mosaic"]
)
def test_other_patterns_are_no_interlacing(gains):
    assert not is_interlaced((fields(0) * torch.tensor(gains).tile(60, 70))[None])
