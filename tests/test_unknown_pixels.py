"""Missing pixels of every kind are left out of the work, and come back as they were."""

import numpy as np
import pytest
import torch
from PIL import Image

from deblur_torch import deblur, deconvolve, estimate_kernel
from deblur_torch.ops.convolution import convolve
from deblur_torch.ops.filling import filled, known_window
from deblur_torch.overlays.wedges import wedges
from deblur_torch.simulate import sample_photo
from deblur_torch.simulate.samples import PHOTOS
from tests.scenes import assert_recovers, psnr, shaken

BLURRED, SHARP, KERNEL = shaken("astronaut", 160, 11, noise=0.01, seed=1)
PLACE = torch.arange(160) - 80
DISC = PLACE[:, None].square() + (PLACE + 20).square() < 66**2
SOLVERS = ["wiener", "hyper_laplacian", "tv_l1", "sparse", "epll", "richardson_lucy", "learned", "auto"]


def inside(image):
    return image[0, 0][DISC]


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_restores_what_is_known_as_if_nothing_were_missing(solver):
    whole = deconvolve(BLURRED, KERNEL, solver)
    cut = deconvolve(torch.where(DISC, BLURRED, torch.nan), KERNEL, solver)
    assert torch.equal(cut[0, 0].isnan(), ~DISC)
    assert psnr(inside(cut), inside(SHARP)) > psnr(inside(whole), inside(SHARP)) - 1


@pytest.mark.parametrize("method", ["l0", "learned", "auto"])
def test_the_cut_s_edge_is_not_taken_for_a_sharp_one(method):
    assert_recovers(estimate_kernel(BLURRED * DISC, method, kernel_size=15, known=DISC), KERNEL)


def test_every_way_to_say_unknown_gives_one_result():
    values, known = BLURRED[0, 0].numpy(), DISC.numpy()
    expected = deconvolve(values * known, KERNEL, "wiener", known=known.astype(np.uint8))
    assert not expected[~known].any()
    for missing in (np.nan, np.inf, np.finfo(np.float32).min):
        result = deconvolve(np.where(known, values, np.float32(missing)), KERNEL, "wiener")
        np.testing.assert_array_equal(result, np.where(known, expected, np.float32(missing)))
    transparent = np.dstack([np.where(known, values, np.float32(0.9)), known.astype(np.float32)])
    result = deconvolve(transparent, KERNEL, "wiener")
    np.testing.assert_array_equal(result, np.dstack([np.where(known, expected, np.float32(0.9)), known]))


def test_the_noise_is_not_measured_on_the_fill():
    result = deblur(BLURRED, nonblind="wiener", kernel=KERNEL, known=DISC)
    assert result.noise == [pytest.approx(0.01, rel=0.2)]


def test_a_batch_may_mix_whole_and_cut_images():
    batch = torch.cat([BLURRED, torch.where(DISC, BLURRED, torch.nan)])
    together = deconvolve(batch, torch.stack([KERNEL] * 2), "wiener")
    alone = torch.cat([deconvolve(image, KERNEL, "wiener") for image in batch.split(1)])
    torch.testing.assert_close(together, alone, equal_nan=True, atol=1e-4, rtol=0)


def test_an_image_with_nothing_known_comes_back():
    assert deblur(torch.full((40, 40), torch.nan), "l0", kernel_size=5).image.isnan().all()


@pytest.mark.parametrize(
    ("known", "cause"), [(torch.ones(3, 3), "the image 160×160"), (-1.0 * DISC, "negative")]
)
def test_a_wrong_map_is_refused(known, cause):
    with pytest.raises(ValueError, match=cause):
        deconvolve(BLURRED, KERNEL, "wiener", known=known)


@pytest.mark.on_host
def test_a_fill_keeps_what_is_known_and_follows_a_ramp():
    ramp = torch.linspace(0, 1, 160).expand(1, 1, 160, 160)
    known = (PLACE[:, None].abs().maximum(PLACE.abs()) > 10).float()[None, None]
    result = filled(ramp * known, known)
    assert torch.equal(result * known, ramp * known) and (result - ramp).abs().max() < 0.03


@pytest.mark.on_host
def test_the_known_window_is_the_largest():
    image, known = torch.arange(160 * 160.0).view(1, 1, 160, 160), torch.ones(1, 1, 160, 160)
    known[..., 32:48, 48:64] = known[..., 144:, 100:] = 0
    assert torch.equal(known_window(image, known), image[..., 48:144, :])


@pytest.mark.parametrize("colour", [0, 255])
def test_the_wedges_of_a_straightened_photo_are_found_and_kept(colour):
    def turned(image, fill):
        picture = Image.fromarray((image[0, 0] * 255).round().byte().numpy())
        return torch.from_numpy(np.array(picture.rotate(12, Image.Resampling.BICUBIC, fillcolor=fill))) / 255

    photo, outside = turned(0.15 + 0.7 * BLURRED, colour), turned(torch.ones_like(BLURRED), 0) == 0
    result = deblur(photo, "l0", "wiener", kernel_size=15)
    assert "flat corners" in result.warnings[0] and (result.image != photo)[outside].float().mean() < 0.01
    assert result.kernel.max() < 0.2  # a wedge's sharp edge would pull it to a point


@pytest.mark.on_host
def test_black_sky_and_clipped_walls_are_no_wedges():
    for name in PHOTOS:
        for gain, offset in ((3, 0), (2, -0.6)):
            photo = convolve(sample_photo(name)[None] * gain + offset, KERNEL, "valid").clamp(0, 1)
            assert wedges(photo[0]) is None, name
