"""Trails as kernels, and lamps apart from the scene."""

from functools import cache

import pytest
import torch

from deblur_torch import build_method, deconvolve
from deblur_torch.api import estimate
from deblur_torch.blur import Grid, Uniform
from deblur_torch.evaluation.synthetic import sample_photo
from deblur_torch.ops.overlap import similarity
from deblur_torch.simulate import Camera, Dice, Exposure, text_page
from deblur_torch.simulate.optics import tremor
from tests.scenes import psnr


@cache
def street(trail):
    scene, dice = 0.3 * sample_photo("coffee")[:, 40:320, 100:380], Dice(3)
    for place, (row, column) in enumerate([(50, 60), (60, 200), (140, 130), (220, 70), (215, 210)]):
        scene[:, row : row + 2, column : column + 2] = 2.5 + 0.4 * place
    camera = Camera(gamma=2.2, shot_noise=0.01, jpeg_quality=90)
    return camera.shoot(scene, Exposure(tremor(dice), trail, softness=0.4), dice)


def test_trails_that_agree_give_the_kernel():
    shot = street(24.0)
    found, path = (
        build_method("auto").trail_estimator(shot.blurred[None], 75).kernel,
        shot.kernel[None].sqrt(),
    )
    assert similarity(found, path) > max(
        0.85, similarity(found, path.flip(1, 2))
    )  # clipping hides the weights


@pytest.mark.parametrize(("blur", "notes"), [("rotation", 1), ("auto", 0)])
def test_a_model_that_trails_overrule_gets_a_note(blur, notes, monkeypatch):
    method = build_method("auto", kernel_size=75)
    monkeypatch.setattr(method, "_kernels", lambda problem, _: [[problem.grey.new_ones(1, 1, 1)]])
    found = estimate(street(24.0).blurred, method, blur=blur)
    assert found.kernel.shape[-1] > 16 and ["not fitted" in text for text in found.warnings] == [True] * notes


def test_sharp_lamps_and_white_letters_are_no_trails():
    page = text_page((240, 240), Dice(1)).mean(0, keepdim=True)
    letters = (page - page.median()).abs()
    trail_estimator = build_method("auto").trail_estimator
    for image in (street(0.0).blurred, letters / letters.max()):
        assert trail_estimator(image[None], 75) is None


@pytest.mark.parametrize("varies", [False, True])
def test_the_default_solver_collapses_trails_under_any_blur_model(varies):
    shot = street(24.0)
    blur = Uniform(shot.kernel[None], gamma=torch.tensor([2.2]), error=torch.full((1, 1, 1, 1), 0.3))
    if varies:
        blur = Grid(blur.on_grid((2, 2)), gamma=blur.gamma, error=blur.error)
    apart, together = (
        deconvolve(shot.blurred, blur, **own).clamp(0, 1) for own in ({}, {"highlights": None})
    )
    assert psnr(apart, shot.sharp) > max(psnr(together, shot.sharp), psnr(shot.blurred, shot.sharp) + 3)
