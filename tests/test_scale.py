"""Work on a reduced copy: which scale is chosen, and that all comes back in the photo's own pixels."""

import pytest
import torch
from scipy import ndimage
from torch.nn import functional as F

from deblur_torch import api, build_method, deblur, deconvolve
from deblur_torch.blur import Enlarged, Flow, Line, Uniform
from deblur_torch.evaluation.alignment import aligned_psnr
from deblur_torch.methods import Estimate
from deblur_torch.ops.convolution import convolve
from deblur_torch.overlays import Overlays
from deblur_torch.pipeline.inputs import Inputs
from deblur_torch.pipeline.scale import choose_scales
from deblur_torch.priors.detail import detail_scales
from deblur_torch.simulate import camera_shake, sample_photo
from tests.scenes import assert_recovers, psnr, shaken


def enlarged(image, factor):
    return F.interpolate(image, scale_factor=factor, mode="bicubic").clamp(0, 1)


def grain(like, sigma=0.004):
    return sigma * torch.randn(like.shape, generator=torch.Generator().manual_seed(0))


@pytest.fixture(scope="module")
def soft():
    """A shaken photo with three pixels for each of its details, of a size that 2 does not divide."""
    blurred, sharp, kernel = shaken("astronaut", 216, 11, 0.002, seed=1)
    blurred, sharp = (enlarged(image, 3)[..., :647, :645] for image in (blurred, sharp))
    return blurred + grain(blurred), sharp, Enlarged(Uniform(kernel[None]), 3).kernel[0]


@pytest.mark.parametrize("contrast", [1.0, 0.15])
def test_the_scale_follows_the_detail_and_not_the_exposure(contrast):
    crisp = shaken("astronaut", 160, 7, 0.003)[0]
    scales = [detail_scales(contrast * enlarged(crisp, factor), 16)[0] for factor in (1, 3, 6)]
    assert scales[0] == 1 and 2 <= scales[1] <= 4 and scales[2] == 2 * scales[1]
    assert detail_scales(enlarged(crisp, 6), 3) == [2]


def test_fine_texture_all_over_is_not_taken_for_grain():
    texture = torch.from_numpy(ndimage.gaussian_filter(grain(torch.empty(256, 256), 0.4).numpy(), 0.8))
    assert detail_scales(0.5 + texture[None, None], 4) == [1]


def test_a_soft_photo_is_restored_on_a_copy_and_keeps_its_grain(soft):
    blurred, sharp, kernel = soft
    result = deblur(blurred, "learned")
    assert result.scale == [2]
    assert_recovers(result.kernel, kernel)
    assert aligned_psnr(result.image[0], sharp[0], 40) > aligned_psnr(blurred[0], sharp[0], 40) + 3

    def finest(image):
        spectrum = torch.fft.rfft2(image[..., 100:500, 100:500] * torch.hann_window(400))
        return float(spectrum[..., 170:230, 170:].abs().mean())

    assert finest(result.image) == pytest.approx(finest(blurred), rel=0.1)
    assert psnr(deconvolve(blurred, result.blur), result.image) > 35


def fixed(monkeypatch, **settings):
    """A method with a decision, which notes what it was given."""
    method, seen = build_method("learned", size_finder=None, default_size=9, **settings), []

    def fit(problem):
        seen.append(problem)
        return Estimate(Line(5.0, 0.0, size=problem.kernel_size).kernel.to(problem.grey))

    monkeypatch.setattr(method, "fit", fit)
    return method, seen


def test_sizes_regions_and_noise_are_in_the_photo_s_pixels(soft, monkeypatch):
    method, seen = fixed(monkeypatch, kernel_size=47, noise=0.02, decision=None)
    result = deblur(soft[0], method, "wiener", scale=4, region=[40, 80, 400, 200], noise=0.02)
    (problem,) = seen
    assert problem.image.shape[-2:] == (50, 100) and problem.kernel_size == 11
    assert float(problem.noise) == pytest.approx(0.005) and result.noise == pytest.approx([0.02])
    assert result.kernel.shape == (1, 47, 47) and result.scale == [4]
    assert (result.kernel[0].sum(0) > 0.5 / 20).sum() in (19, 20, 21)  # a line of 5 of the copy's pixels


def test_what_lies_outside_a_mask_stays_exactly(soft):
    result = deblur(soft[0], nonblind="wiener", kernel="line:21:0", mask=(101, 99, 301, 203), scale=4)
    changed = (result.image != soft[0])[0, 0].nonzero()
    assert changed.amin(0).tolist() >= [99, 101] and (changed.amax(0) < torch.tensor([302, 402])).all()


def test_a_known_kernel_stays_at_full_size_unless_a_scale_is_given(soft):
    sharp, kernel = soft[1], Line(15.0, 30.0).kernel[0]
    blurred = convolve(sharp, kernel, "reflect")
    results = [deblur(blurred, nonblind="wiener", kernel=kernel, scale=scale) for scale in ("auto", 2)]
    assert [result.scale for result in results] == [[1], [2]]
    assert all(psnr(result.image, sharp) > psnr(blurred, sharp) + 4 for result in results)


def test_a_bare_kernel_and_a_preset_stay_at_full_size(soft, monkeypatch):
    for settings, decide in ({}, False), ({"decision": None}, True):
        method, seen = fixed(monkeypatch, **settings)
        api.estimate(soft[0], method, decide=decide)
        assert seen[0].image.shape == soft[0].shape


def test_each_image_of_a_batch_gets_its_own_scale(soft, monkeypatch):
    method, _ = fixed(monkeypatch, **{"decision.spare_sharp": False})
    batch = torch.cat([soft[0], soft[0] + grain(soft[0], 0.05)])
    together = deblur(batch, method, "wiener")
    assert together.scale == [2, 1]
    torch.testing.assert_close(together.image[0], deblur(batch[0], method, "wiener").image)


def test_a_sharp_copy_leaves_the_photo_as_it_is():
    photo = enlarged(shaken("camera", 160)[1], 2)
    assert torch.equal(deblur(photo, "learned", scale=2).image, photo)


@pytest.mark.parametrize("scale", [0, 1.5, True, "half", 100])
def test_a_wrong_scale_is_named(scale):
    with pytest.raises(ValueError, match="scale must be auto, or a whole number"):
        deblur(shaken(side=48)[0], scale=scale)


def test_a_per_pixel_blur_is_not_reduced():
    with pytest.raises(ValueError, match="needs scale=1"):
        deblur(shaken(side=48)[0], kernel=Flow(torch.ones(1, 2, 48, 48)), scale=2)


def test_a_crisp_photo_is_reduced_for_a_long_trail_alone():
    """White noise keeps both at full size as far as their detail goes."""
    photo = sample_photo("astronaut")[None].mean(1, keepdim=True)
    scene = torch.cat([torch.cat([photo, photo.mT], -1), torch.cat([photo.flip(-1), photo.flip(-2)], -1)], -2)
    method, generator = build_method("auto"), torch.Generator().manual_seed(0)
    for size, expected in (15, 1), (191, 2):
        blurred = convolve(scene, camera_shake(size, generator), "valid")
        blurred = blurred + grain(blurred, 0.01)
        assert detail_scales(blurred, 2) == [1]
        assert choose_scales(method, Inputs(Overlays.none(blurred)), False) == [expected]
