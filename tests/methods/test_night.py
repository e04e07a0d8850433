"""The kernel at night, and lamps apart from the scene."""

from functools import cache

import pytest
import torch

from deblur_torch import deblur, deconvolve
from deblur_torch.api import estimate
from deblur_torch.blur import Grid, Uniform
from deblur_torch.methods import Estimate
from deblur_torch.simulate import Camera, Dice, Exposure, sample_photo
from deblur_torch.simulate.optics import tremor
from deblur_torch.simulate.pages import lettering
from tests.scenes import assert_recovers, psnr


@cache
def street(trail):
    scene, dice = 0.3 * sample_photo("coffee")[:, 40:320, 100:380], Dice(3)
    for place, (row, column) in enumerate([(50, 60), (60, 200), (140, 130), (220, 70), (215, 210)]):
        scene[:, row : row + 2, column : column + 2] = 2.5 + 0.4 * place
    camera = Camera(gamma=2.2, shot_noise=0.01, jpeg_quality=90)
    return camera.shoot(scene, Exposure(tremor(dice), trail, softness=0.4), dice)


def test_the_default_finds_the_kernel_among_lamps_and_leaves_sharp_ones():
    shot = street(24.0)
    found = estimate(shot.blurred)
    assert_recovers(found.kernel, shot.kernel, 0.75)
    assert found.confidence > 0.5 and estimate(street(0.0).blurred).kept.min() == 1


@pytest.mark.parametrize("varies", [False, True])
def test_the_default_solver_collapses_trails_under_any_blur_model(varies):
    shot = street(24.0)
    blur = Uniform(shot.kernel[None], gamma=torch.tensor([2.2]), error=torch.full((1, 1, 1, 1), 0.3))
    if varies:
        blur = Grid(blur.on_grid((2, 2)), gamma=blur.gamma, error=blur.error)
    restored, trails = deconvolve(shot.blurred, blur).clamp(0, 1), (shot.blurred - shot.sharp).amin(0) > 0.4
    assert psnr(restored, shot.sharp) > psnr(shot.blurred, shot.sharp) + 4
    assert ((restored - shot.sharp).amin(0) > 0.4).sum() < 0.15 * trails.sum()


def test_a_lit_sign_stays_white():
    letters = lettering((200, 200), 60, Dice(2)) > 0.5
    scene, dice = torch.where(letters, 4.0, 0.2 * sample_photo("coffee")[:, 40:240, 100:300]), Dice(3)
    shot = Camera(gamma=2.2, shot_noise=0.01).shoot(scene, Exposure(tremor(dice), 14.0, softness=0.4), dice)
    blur = Uniform(shot.kernel[None], gamma=torch.tensor([2.2]), error=torch.full((1, 1, 1, 1), 0.4))
    restored = deconvolve(shot.blurred, blur).clamp(0, 1)
    assert (restored[:, shot.sharp.amin(0) > 0.99] > 0.95).float().mean() > 0.95
    assert psnr(restored, shot.sharp) > psnr(shot.blurred, shot.sharp) + 3


def test_a_trail_leaves_no_ghost_where_the_input_is_blended_back():
    shot = street(24.0)
    blur = Uniform(shot.kernel[None], gamma=torch.tensor([2.2]), error=torch.full((1, 1, 1, 1), 0.3))
    whole, half = (
        deblur(shot.blurred, kernel=Estimate(blur, kept=torch.full((1, 1, 1, 1), kept))).image.cpu()
        for kept in (0.0, 0.5)
    )
    trails, dark = (shot.blurred - whole).amin(0) > 0.5, shot.blurred.amax(0) < 0.2
    assert trails.sum() > 50 and (half - whole)[:, trails].median() < 0.08  # a plain blend leaves over 0.25
    torch.testing.assert_close(half[:, dark], (whole + shot.blurred)[:, dark] / 2, atol=0.05, rtol=0)
