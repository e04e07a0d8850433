from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import signal

from deblur_torch.ops.kernels import centroid, extent
from deblur_torch.ops.noise import estimate_noise
from deblur_torch.ops.spots import spread
from deblur_torch.simulate import Camera, Dice, Exposure, draw_scene, sample_photo, text_page
from deblur_torch.simulate.mistakes import aligned, spoil
from deblur_torch.simulate.optics import tremor
from tests.scenes import assert_is_kernel

pytestmark = pytest.mark.on_host

SCENE = sample_photo("astronaut")[:, 60:188, 140:268]
STILL = Exposure(torch.zeros(1, 3))


def test_a_plain_camera_convolves():
    shot = Camera().shoot(SCENE, Exposure(tremor(Dice(0)), trail=13), Dice(0))
    np.testing.assert_allclose(
        shot.blurred[1], signal.convolve2d(SCENE[1], shot.kernel, "valid"), atol=0.51 / 255
    )
    assert 13 <= extent(shot.kernel[None]) <= 16 and centroid(shot.kernel[None]).abs().max() < 0.1


def test_blur_acts_on_light_and_lamps_clip():
    stripes = (torch.arange(64) % 2).float().expand(3, 64, 64)
    soft, camera = replace(STILL, softness=2.0), Camera(gamma=2.4)
    # Half of white's light is 0.735 in sRGB.
    assert float(camera.shoot(stripes, soft, Dice(0)).blurred.mean()) == pytest.approx(0.735, abs=0.005)
    assert camera.shoot(3 * stripes, soft, Dice(0)).blurred.min() == 1


def test_missed_focus_is_a_disc():
    assert float(spread(replace(STILL, defocus=8.0).kernels((99, 99)))) == pytest.approx(8 / 2**0.5, rel=0.02)


def test_roll_blurs_the_corners_and_spares_the_middle():
    lengths = spread(Exposure(tremor(Dice(1)), roll=20.0).kernels((300, 400), (3, 3)))
    assert lengths[1, 1] < 0.5 and lengths[0, 0] > 2.5


def test_noise_is_reported_also_where_jpeg_hides_it():
    grey = torch.full((3, 128, 128), 0.5)
    plain, packed = (Camera(read_noise=0.02, jpeg_quality=q).shoot(grey, STILL, Dice(0)) for q in (None, 60))
    assert plain.noise == pytest.approx(0.02 / 3**0.5, rel=0.05)
    assert estimate_noise(packed.blurred.mean(0)[None, None]) < packed.noise / 3


@pytest.mark.parametrize(
    "change",
    [{"mosaic": True}, {"denoising": 1.0}, {"sharpening": 1.0}, {"oversampling": 1.5}, {"jpeg_quality": 60}],
    ids=str,
)
def test_each_step_changes_the_photo_a_little(change):
    camera = Camera(gamma=2.2, shot_noise=0.02)
    plain, changed = (own.shoot(SCENE, STILL, Dice(0)).blurred for own in (camera, replace(camera, **change)))
    assert 1e-3 < (plain - changed).abs().mean() < 0.03


@pytest.mark.parametrize("seed", range(12))
def test_any_draw_is_a_photo_and_the_seed_decides_it(seed):
    def shoot():
        dice = Dice(seed)
        scene = draw_scene([SCENE], (96, 112), dice, text=0.3, night=0.3)
        return Camera.draw(dice).shoot(scene, Exposure.draw(dice, 15), dice)

    state, shot = torch.get_rng_state(), shoot()
    assert torch.equal(shot.blurred, shoot().blurred) and torch.equal(state, torch.get_rng_state())
    assert shot.blurred.shape == shot.sharp.shape and 0 <= shot.blurred.min() <= shot.blurred.max() <= 1
    assert_is_kernel(shot.kernels)


def test_a_page_is_mostly_paper():
    page = text_page((128, 128), Dice(3)).mean(0)
    ink = (page - page.median()).abs() > 0.15
    assert 0.02 < ink.float().mean() < 0.4


def test_a_moved_kernel_is_aligned_and_a_spoiled_one_rated_by_its_severity():
    kernel = Exposure(tremor(Dice(2)), trail=17, softness=0.6).kernels((99, 99))[0, 0]
    moved, error = aligned(torch.nn.functional.pad(kernel, (4, 0, 1, 3))[None], kernel[None])
    assert error < 0.02 and centroid(moved).abs().max() < 0.1
    mild, grave = (
        np.mean([aligned(spoil(kernel, s, Dice(n))[None], kernel[None])[1] for n in range(8)])
        for s in (0.15, 1.0)
    )
    assert mild < 0.25 and grave > 2 * mild
