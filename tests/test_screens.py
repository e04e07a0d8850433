"""Patterns and field stops that came after the blur are not amplified."""

import math

import pytest
import torch

from deblur_torch import deblur, deconvolve
from deblur_torch.ops.convolution import convolve
from deblur_torch.overlays.field_stop import field_stop
from deblur_torch.overlays.screens import find_screen
from deblur_torch.simulate import Dice, sample_photo, text_page
from deblur_torch.simulate.samples import PHOTOS
from tests.scenes import psnr, shaken

pytestmark = pytest.mark.on_host

BLURRED, SHARP, KERNEL = shaken("astronaut", 224, 13, 0.005, seed=1, colour=True)
ROWS, COLUMNS = torch.arange(224)[:, None], torch.arange(224)


def lattice(period, angle):
    turns = (angle, angle + math.pi / 2)
    return sum((2 * math.pi / period * (ROWS * math.cos(a) + COLUMNS * math.sin(a))).cos() for a in turns)


class Oracle(torch.nn.Module):
    def forward(self, image):
        return KERNEL.expand(len(image), -1, -1)


def restored(photo, **settings):
    return deblur(photo, Oracle(), "hyper_laplacian", **settings)


@pytest.mark.parametrize(("period", "angle"), [(3.3, 0.8), (5.0, 0.0), (8.7, 0.3)])
def test_a_screen_is_found_up_to_the_borders_and_removed(period, angle):
    pattern = 0.06 * BLURRED * lattice(period, angle)
    found = find_screen((BLURRED + pattern)[0])
    assert not found.is_mosaic and (found.pattern - pattern).std() < 0.4 * pattern.std()
    result = restored(BLURRED + pattern)
    assert "print's screen" in result.warnings[0]
    assert psnr(result.image, SHARP) > psnr(BLURRED, SHARP) + 4
    assert psnr(result.image, SHARP) > psnr(restored(BLURRED + pattern, overlays=False).image, SHARP) + 1


def test_a_mosaic_keeps_its_colours():
    channel = ROWS % 2 + COLUMNS % 2
    mosaic, truth = (image[0].gather(0, channel[None]) for image in (BLURRED, SHARP))
    result = restored(mosaic)
    assert "colour mosaic" in result.warnings[0] and psnr(result.image, truth) > psnr(mosaic, truth) + 2
    for colour in range(3):
        before, after = (float(image[0][channel == colour].mean()) for image in (mosaic, result.image))
        assert after == pytest.approx(before, rel=0.03)


def test_what_is_not_restored_keeps_its_pattern_exactly():
    photo = (BLURRED + 0.03 * lattice(5.0, 0.4)).clamp(0, 1)
    assert torch.equal(restored(photo, strength=0.0).image, photo)
    assert torch.equal(restored(photo, mask=[0, 0, 100, 224]).image[..., 130:], photo[..., 130:])


def test_under_a_known_kernel_a_lattice_that_it_can_have_passed_is_restored():
    scene, kernel = 0.5 + 0.2 * lattice(10.0, 0.0)[None, None], torch.ones(5, 5) / 25
    result = deconvolve(convolve(scene, kernel, "valid"), kernel, "wiener", noise=0.002)
    assert psnr(result[..., 20:-20, 20:-20], scene[..., 22:-22, 22:-22]) > 35
    printed = BLURRED + 0.2 * lattice(2.5, 0.8)
    assert "print's screen" in deblur(printed, kernel=KERNEL, nonblind="wiener").warnings[0]


def test_photos_and_pages_have_no_screen_and_no_field_stop():
    pages = [text_page((300, 400), Dice(seed), 12 + seed) for seed in range(12)]
    for scene in [*map(sample_photo, PHOTOS), *pages]:
        for kernel in (KERNEL, torch.ones(1, 15) / 15):
            photo = convolve(scene[None], kernel, "valid")[0]
            assert find_screen(photo) is None and field_stop((2 * photo - 0.6).clamp(0, 1)) is None


@pytest.mark.parametrize("period", [17, 22, 30])
def test_a_facade_s_grid_is_no_screen(period):
    grid = (ROWS % period < 2) | (COLUMNS % period < 2)
    assert find_screen(torch.where(grid, 0.1, BLURRED[0])) is None


@pytest.mark.parametrize("radius", [90, 125])
def test_the_black_around_a_round_field_is_left_out_of_the_work(radius):
    inside = torch.hypot(ROWS - 108.0, COLUMNS - 115.0) < radius
    black = 0.02 + 0.005 * Dice(0).randn(3, 224, 224)
    photo, truth = torch.where(inside, 0.1 + 0.9 * BLURRED, black), 0.1 + 0.9 * SHARP
    result, plain = restored(photo), restored(0.1 + 0.9 * BLURRED)
    assert "field of view" in result.warnings[0] and torch.equal(
        result.image[..., ~inside], photo[..., ~inside]
    )
    assert (
        psnr(result.image[..., inside], truth[..., inside])
        > psnr(plain.image[..., inside], truth[..., inside]) - 3
    )


def test_a_blurred_disc_on_black_is_part_of_the_scene():
    moon = (0.3 + 0.6 * SHARP) * (torch.hypot(ROWS - 112.0, COLUMNS - 112.0) < 85)
    assert field_stop(convolve(moon, torch.ones(13, 13) / 169)[0]) is None
