"""Batches, objects and depth."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import fftconvolve

from deblur_torch.ops.groups import posing_as_gpu
from deblur_torch.ops.spots import spread
from deblur_torch.simulate import Camera, Dice, Exposure, Setup, draw_setup, draw_shot, sample_photo
from deblur_torch.simulate.camera import stored
from deblur_torch.simulate.drawing import set_up
from deblur_torch.simulate.kinds import SCENES
from experiments.launches import LaunchCounter
from tests.scenes import psnr

pytestmark = pytest.mark.on_host

PHOTOS = [sample_photo("coffee"), sample_photo("astronaut")]
STILL = Exposure(torch.zeros(1, 3))


def plain(exposure, seed, **layers):
    return set_up(SCENES["texture"][1], PHOTOS, (64, 80), exposure, Camera(), Dice(seed), (8, 12), **layers)


def test_a_photo_does_not_depend_on_its_batch():
    kinds = [{}] * 9 + [{"objects": 2}, {"depth": True}, {"reduction": 2.0}, {"periodic": True, "objects": 1}]
    setups = [draw_setup(PHOTOS, (48, 64), Dice(seed), **kind) for seed, kind in enumerate(kinds)]
    batch = Setup.stack(setups).render()
    assert len({setup.grain.shape for setup in setups}) > 2
    for number, setup in enumerate(setups):
        alone, among = setup.render()[0], batch[number]
        assert psnr(alone.blurred.expand(3, -1, -1), among.blurred) > 60
        assert among.noise == pytest.approx(alone.noise, rel=0.03)
        torch.testing.assert_close(among.blur(among.sharp[None])[:, :1], alone.blur(alone.sharp[None])[:, :1])
        torch.testing.assert_close(among.depth, alone.depth)


def test_a_batch_of_64_takes_at_most_twice_the_launches_of_one_of_4_and_no_sync():
    setups = [draw_setup(PHOTOS, (16, 16), Dice(seed), scene="photo", trail=(2, 5)) for seed in range(64)]

    def launches(part):
        batch = Setup.stack(part)
        with LaunchCounter() as counter:
            batch.render()
        assert counter.syncs == 0
        return counter.launches

    assert launches(setups) <= 2 * np.mean([launches(setups[start : start + 4]) for start in range(0, 32, 4)])


@pytest.mark.parametrize("channels", [1, 3])
def test_a_device_s_jpeg_is_near_pillow_s(channels):
    photo = PHOTOS[1][:channels, 100:196, 200:296]
    with posing_as_gpu():
        theirs = stored(photo, 70)
    assert psnr(theirs, stored(photo, 70)) > psnr(photo, stored(photo, 70)) + 5


def test_a_moving_object_hides_and_reveals_what_is_behind_it():
    setup = plain(STILL, 0, objects=2)
    shot, (light, *layers) = setup.render()[0], setup.scenes[0, :, 1].numpy()
    margin = setup.optics.size // 2
    light = light[margin:-margin, margin:-margin]
    for layer, mask, kernel in zip(layers, setup.masks[0].numpy(), shot.blur.kernels[0, 1:], strict=True):
        light = fftconvolve(layer * mask, kernel, "valid") + (1 - fftconvolve(mask, kernel, "valid")) * light
    np.testing.assert_allclose(shot.blurred[1], light, atol=0.51 / 255)
    assert shot.masks.sum(0).max() <= 1 + 1e-6 and (shot.masks.mean((1, 2)) > 0.02).all()


@pytest.mark.parametrize(
    "layers", [{}, {"objects": 2}, {"depth": True}, {"objects": 2, "depth": True}], ids=str
)
def test_the_field_is_exact_but_where_an_outline_passes(layers):
    shot = plain(replace(Exposure.draw(Dice(1)), trail=7.0, roll=4.0), 2, **layers).render()[0]
    margin = shot.kernel.shape[-1] // 2
    errors = (shot.blur(shot.sharp[None])[0] - shot.blurred).abs().amax(0)[margin:-margin, margin:-margin]
    outlines = ((shot.masks > 0.001) & (shot.masks < 0.999)).any(0)[None].float()
    is_clear = torch.nn.functional.max_pool2d(outlines, 2 * margin + 1, 1)[0] == 0
    assert is_clear.sum() > 20 and errors[is_clear].max() < 1 / 255
    torch.testing.assert_close(shot.blur.mixing.sum(1), torch.ones(1, 64, 80))


@pytest.mark.parametrize("seed", range(3))
def test_defocus_grows_with_the_distance_from_the_focus_in_inverse_depth(seed):
    shot = plain(replace(STILL, defocus=6.0), seed, depth=True).render()[0]
    is_object, is_background = shot.masks[0] == 1, shot.masks[0] == 0
    assert 1 <= shot.depth[0][is_object].max() < shot.depth[0][is_background].min()
    nearness = 1 / shot.depth[0][is_object].mean()
    optics = plain(replace(STILL, defocus=6.0), seed, depth=True).optics
    assert optics.inverse_depths[-1] == pytest.approx(float(nearness), rel=1e-4)
    # A disc of radius r has a spread of r / √2, and a pixel adds its own.
    radii = (2 * spread(shot.blur.kernels[0]).square() - 0.3).clamp_min(0).sqrt()
    distances = (optics.inverse_depths - optics.inverse_depths[optics.radii.argmin()]).abs()
    torch.testing.assert_close(radii, 6 * distances / distances.max(), rtol=0, atol=0.6)


@pytest.mark.parametrize(
    "kinds", [{"objects": -1}, {"objects": 1.5}, {"trail": 9}, {"trail": (9, 3)}], ids=str
)
def test_a_bad_setting_is_named(kinds):
    with pytest.raises(ValueError, match=f"{next(iter(kinds))} must be"):
        draw_shot(PHOTOS, (32, 32), Dice(0), **kinds)
