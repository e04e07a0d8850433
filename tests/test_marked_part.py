"""A rough box around a moving car is enough."""

import numpy as np
import pytest
import torch
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from deblur_torch import build_method, deblur
from deblur_torch.blur import Line
from deblur_torch.methods.parametric_fit import LineFit
from deblur_torch.pipeline.marked_part import estimation_window
from deblur_torch.simulate import sample_photo

CAR, PLATE = (45, 50, 200, 120), (75, 122, 140, 34)
LOOSE = (15, 20, 260, 180)


def index(box):
    left, top, width, height = box
    return ..., slice(top, top + height), slice(left, left + width)


def marked(box):
    mask = torch.zeros(1, 1, 220, 290)
    mask[index(box)] = 1
    return mask


def moving_car(line):
    """(photo, truth): a car with a grille and a plate, before a sharp and busy background."""
    picture = Image.new("L", (290, 220), 70)
    draw = ImageDraw.Draw(picture)
    for top in range(60, 110, 10):
        draw.rectangle((100, top, 190, top + 4), 10)
    for left in (55, 205):
        draw.ellipse((left, 65, left + 30, 95), 220)
    draw.rectangle((75, 122, 214, 155), 230)
    draw.text((145, 139), "KT47 RZB", 10, ImageFont.load_default(28), anchor="mm", stroke_width=1)
    rng, cover = np.random.default_rng(0), marked(CAR)[0, 0].numpy()
    car, ground = (
        cover * np.array(picture) / 255,
        0.5 + ndimage.gaussian_filter(rng.normal(0, 0.4, cover.shape), 1),
    )
    moved = [ndimage.convolve(layer, line.kernel[0].numpy()) for layer in (car, cover)]
    photo = moved[0] + (1 - moved[1]) * ground + rng.normal(0, 0.005, cover.shape)
    return [torch.tensor(image).float()[None, None] for image in (photo, car + (1 - cover) * ground)]


@pytest.mark.parametrize("line", [Line(19, 0), Line(15, 30)], ids=str)
@pytest.mark.parametrize("box", [LOOSE, CAR, PLATE])
def test_the_window_is_the_car(line, box):
    window = torch.zeros(220, 290)
    window[estimation_window(moving_car(line)[0], marked(box))] = 1
    on_car = float(window[index(CAR)].sum())
    assert on_car > 0.95 * window.sum() and on_car > 0.7 * CAR[2] * CAR[3]


@pytest.mark.parametrize("box", [LOOSE, (90, 70, 80, 70)])
def test_a_mark_in_a_photo_that_is_soft_all_over_stays(box):
    soft = ndimage.gaussian_filter(sample_photo("astronaut").mean(0)[:220, 100:390].numpy(), 3)
    assert estimation_window(torch.from_numpy(soft)[None, None], marked(box)) == index(box)


def test_a_grille_does_not_pass_for_a_line():
    problem = build_method("l0").prepare(moving_car(Line(17, 0))[0][index((55, 50, 180, 120))])
    found = LineFit()(problem, Line(16, 0).kernel)
    assert (float(found.length), float(found.angle)) == pytest.approx((17, 0), abs=1)


@pytest.mark.parametrize(("box", "key", "blur"), [(LOOSE, "region", "line"), (PLATE, "mask", "auto")])
def test_the_plate_is_restored_and_all_outside_the_mark_stays(box, key, blur):
    photo, truth = moving_car(Line(19, 0))
    result = deblur(photo, blur=blur, **{key: box}).image
    before, after = ((image - truth)[index(PLATE)].square().mean() for image in (photo, result))
    assert after < before / 2
    assert torch.equal(result[marked(box) == 0], photo[marked(box) == 0])
