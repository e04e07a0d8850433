"""Every kind of scene, blur and camera, against SciPy and against what its name says."""

import numpy as np
import pytest
import torch
from scipy.signal import fftconvolve

from deblur_torch.ops.kernels import extent, support_bounds
from deblur_torch.simulate import Camera, Dice, Exposure, draw_shot, sample_photo, text_page
from deblur_torch.simulate.drawing import set_up
from deblur_torch.simulate.kinds import BLURS, CAMERAS, SCENES
from deblur_torch.simulate.paths import sweep, wander

pytestmark = pytest.mark.on_host

PHOTOS = [sample_photo("coffee")]
KINDS = [
    {axis: name}
    for axis, table in (("scene", SCENES), ("blur", BLURS), ("camera", CAMERAS))
    for name in table
]


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_a_shot_has_the_size_asked_for_and_follows_its_seed(kind):
    for seed, periodic in enumerate((False, True)):
        shot, again = (draw_shot(PHOTOS, (45, 70), Dice(seed), periodic=periodic, **kind) for _ in "12")
        assert shot.blurred.shape == shot.sharp.shape == (3, 45, 70) and torch.equal(
            shot.blurred, again.blurred
        )
        assert 0 <= shot.blurred.min() < shot.blurred.max() <= 1


@pytest.mark.parametrize("blur", ["loops", "trail", "straight", "disc", "none"])
def test_the_kernel_is_the_one_that_blurred_the_photo(blur):
    shot = draw_shot(PHOTOS, (96, 96), Dice(3), scene="text", blur=blur, camera="laboratory", periodic=True)
    radius = len(shot.kernel) // 2
    expected = fftconvolve(np.pad(shot.sharp[1], radius, "wrap"), shot.kernel, "valid")
    assert np.std(shot.blurred[1].numpy() - expected) < 1.2 * 3**0.5 * shot.noise + 0.002


def test_trails_have_their_length_and_most_straight_ones_follow_the_grid():
    kernels = [
        draw_shot(PHOTOS, (8, 8), Dice(seed), blur="straight", trail=(20, 20)).kernel for seed in range(12)
    ]
    assert all(19 <= extent(kernel[None]) <= 27 for kernel in kernels)
    widths = [(high - low).min() for low, high in (support_bounds(kernel[None], 0.2) for kernel in kernels)]
    assert 4 <= sum(width <= 3 for width in widths) < 12


def test_a_wandering_hand_turns_and_pauses_more_than_a_sweeping_one():
    def habits(path):
        steps = path[:, :2].diff(dim=0)
        heading = np.unwrap(torch.atan2(*steps.T).numpy())
        return np.abs(np.diff(heading)).sum(), float(steps.norm(dim=1).log().std())

    wandering, sweeping = (
        np.mean([habits(path(Dice(seed))) for seed in range(30)], 0) for path in (wander, sweep)
    )
    assert (wandering > 1.3 * sweeping).all()


@pytest.mark.parametrize("size", [2.0, 5.0, 14.0])
def test_lines_of_type_lie_about_their_size_apart(size):
    pitches = []
    for seed in range(5):
        page = text_page((256, 24), Dice(seed), size).mean(0)
        power = np.abs(np.fft.rfft(page - page.mean(0), axis=0)).mean(1)
        pitches.append(256 / (6 + power[6:].argmax()))
    assert size <= np.median(pitches) <= 2 * size


def test_resampled_grain_is_correlated():
    def correlation(camera):
        photo = camera.shoot(torch.full((1, 96, 96), 0.5), Exposure(torch.zeros(1, 3)), Dice(0)).blurred[0]
        return np.corrcoef(photo[:, 1:].flatten(), photo[:, :-1].flatten())[0, 1]

    assert abs(correlation(Camera(read_noise=0.05))) < 0.05
    assert correlation(Camera(read_noise=0.05, grain_size=0.8)) == pytest.approx(np.exp(-1 / 2.56), abs=0.05)


def test_an_unknown_kind_is_named():
    with pytest.raises(ValueError, match=r"'fog' is no kind.*photo, text"):
        draw_shot(PHOTOS, (32, 32), Dice(0), scene="fog")


def test_a_wide_lens_that_rolls_gets_a_scene_with_room_for_its_corners():
    path = torch.linspace(-1, 1, 20)[:, None] * torch.tensor([1.0, 1.0, 0.3])
    exposure, dice = Exposure(path, 60.0, roll=0.1, focal_length=0.8), Dice(0)
    shot = set_up(SCENES["photo"][1], [dice.rand(3, 64, 64)], (130, 130), exposure, Camera(), dice).render()[
        0
    ]
    assert shot.blurred.shape == shot.sharp.shape == (3, 130, 130)
