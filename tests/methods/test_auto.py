import math

import pytest
import torch

from deblur_torch import build_method, deblur, deconvolve, estimate_kernel
from deblur_torch.blur import Uniform
from deblur_torch.evaluation.alignment import aligned_psnr
from deblur_torch.evaluation.pictures import compare
from deblur_torch.methods import Estimate
from deblur_torch.methods.coarse_to_fine import State
from deblur_torch.methods.decision.patches import JudgePatches
from deblur_torch.methods.pyramid import Level
from deblur_torch.networks.judge import FEATURES
from deblur_torch.ops.convolution import convolve
from deblur_torch.ops.kernels import delta_kernel
from deblur_torch.ops.overlap import similarity
from deblur_torch.ops.spots import spread
from deblur_torch.pipeline.decision import decide
from deblur_torch.pipeline.highlights import without_highlights
from deblur_torch.priors.spectrum import SpectrumModel
from deblur_torch.simulate import Camera, Dice, Exposure, sample_photo, text_page
from deblur_torch.simulate.optics import tremor
from tests.scenes import assert_recovers, psnr, shaken


@pytest.mark.parametrize("size", [9, 29])
def test_finds_the_size_and_is_confident(size, device):
    blurred, _, kernel = shaken("astronaut", 300, size, seed=1)
    found = build_method("auto").estimate(blurred.to(device))
    assert size / 2 <= found.kernel.shape[-1] <= 2 * size
    assert_recovers(found.kernel, kernel)
    assert found.confidence > 0.5 and not found.warnings


def test_a_sharp_photo_stays_as_it_is():
    photo = sample_photo("camera")[:, :320, 100:420]
    result = deblur(photo)
    assert torch.equal(result.image, photo) and "left as it is" in result.warnings[0]


@pytest.mark.parametrize("solver", ["wiener", "epll", "richardson_lucy"])
def test_no_solver_changes_a_photo_that_is_left_as_it_is(solver):
    photo = sample_photo("camera")[:, 60:156, 180:276]
    result = deblur(photo, nonblind=solver, kernel_size=7, linear=solver == "epll")
    assert torch.equal(result.image, photo) and "left as it is" in result.warnings[0]
    assert torch.equal(deblur(photo[:, :12], "l0", solver).image, photo[:, :12])


def test_a_soft_photo_is_not_called_sharp():
    method = build_method("auto")
    problem = method.prepare(shaken("astronaut", 256, 29, 0.002)[0])
    found = decide(method, problem, Estimate(delta_kernel(3, problem.grey)))
    assert found.confidence < 0.5 and "no single kernel" in found.warnings[0]


def test_pure_noise_stays_as_it_is():
    grain = 0.5 + 0.05 * torch.randn(64, 64, generator=torch.Generator().manual_seed(0))
    assert torch.equal(deblur(grain).image, grain)


def test_blur_under_heavy_noise_is_not_taken_for_none():
    blurred, sharp, kernel = shaken("astronaut", 320, 11, 0.06, seed=2)
    result = deblur(blurred, kernel_size=15)
    assert_recovers(result.kernel, kernel)
    assert aligned_psnr(result.image[0], sharp[0], 15) > aligned_psnr(blurred[0], sharp[0], 15) + 2


def test_an_overrated_noise_is_cut_to_what_the_spectrum_holds():
    grain = 0.02 * torch.randn(1, 1, 256, 256, generator=torch.Generator().manual_seed(0))
    told, overrated = (SpectrumModel(grain, torch.tensor(s), 64, (0.04, 1.0)) for s in (0.02, 0.04))
    assert overrated.noise.mean() == pytest.approx(float(told.noise.mean()), rel=0.05)


@pytest.mark.parametrize(("highest_peak", "kept"), [(0.06, True), (1.0, False)])
def test_a_faint_trail_survives_beside_a_bright_spot(highest_peak, kept):
    trail = torch.eye(17)[None] * 0.01
    trail[0, 0, 0] = 0.84
    sharp = shaken("astronaut", 200, 17)[1]
    level = Level(
        convolve(sharp, trail[0], "valid"), torch.full((1, 1, 1, 1), 0.01), 17, 1.0, torch.zeros(1, 2)
    )
    step = build_method("l0", kernel_step={"highest_peak": highest_peak, "ridge": 0.0, "crispness": 0.0})
    kernel = step.kernel_step(level, State(sharp[..., 8:-8, 8:-8], trail, torch.Generator()))
    assert bool((kernel[0].diagonal()[4:-1] > 0.005).all()) == kept


def photographed(camera, name="astronaut", side=300, **exposure):
    scene = sample_photo(name)[:, :side, 100 : 100 + side]
    return camera.shoot(scene, Exposure(tremor(Dice(2)), **exposure), Dice(0))


def gain(result, shot, border=20):
    before, after = (compare(image, shot.sharp, border).error for image in (shot.blurred, result.image))
    return 10 * math.log10(before / after)


COMPACT = Camera(
    gamma=2.2, contrast=0.2, shot_noise=0.015, mosaic=True, denoising=0.6, sharpening=0.5, jpeg_quality=75
)


def test_a_camera_s_jpeg_is_restored_and_its_blur_serves_again():
    shot = photographed(COMPACT, trail=17, softness=0.5)
    result = deblur(shot.blurred)
    assert gain(result, shot) > 2.5 and result.confidence > 0.8
    assert result.noise / 3**0.5 == pytest.approx(shot.noise, rel=0.6)
    assert psnr(deconvolve(shot.blurred, result.blur), result.image) > 40


def test_missed_focus_is_undone():
    shot = photographed(COMPACT, defocus=4.5)
    result = deblur(shot.blurred, kernel_size=15)
    assert gain(result, shot) > 1.5
    assert float(spread(result.kernel)) == pytest.approx(float(spread(shot.kernel)), rel=0.2)


def test_a_page_of_text_is_restored():
    shot = COMPACT.shoot(text_page((256, 256), Dice(5), 20), Exposure(tremor(Dice(2)), trail=15), Dice(0))
    assert gain(deblur(shot.blurred, kernel_size=21), shot) > 3


def test_a_sharp_jpeg_is_not_harmed():
    photo = photographed(Camera(jpeg_quality=75), "coffee", 256).blurred
    result = deblur(photo, kernel_size=15)
    assert (result.image - photo).square().mean() < 1e-4 and result.confidence < 0.1  # within 40 dB


def test_a_region_decides_which_blur_is_found():
    (left, _, one), (right, _, other) = (shaken("astronaut", 150, 13, seed=seed) for seed in (0, 5))
    both = torch.cat([left, right], -1)
    for region, wanted, unwanted in (([0, 0, 150, 150], one, other), ([150, 0, 150, 150], other, one)):
        found = estimate_kernel(both, kernel_size=17, region=region)
        assert similarity(found, wanted[None]) > max(0.8, similarity(found, unwanted[None]))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"region": [0, 0, 49, 20]}, "reaches outside the 48×48"),
        ({"region": [0, 0, 20]}, "region must be"),
        ({"region": [0, -1, 20, 20]}, "region must be"),
        ({"blur": "line", "kernel": torch.ones(3, 3)}, "blur would have no effect"),
        ({"region": [0, 0, 40, 40], "blur": "rotation", "method": "l0"}, "either region= or blur="),
        ({"blur": "rotate"}, "did you mean 'rotation'"),
        ({"focal_length": 0}, "focal_length must be"),
    ],
)
def test_mistakes_about_the_photo_are_named(settings, cause):
    with pytest.raises(ValueError, match=cause):
        deblur(shaken(side=48)[0], **settings)


def test_no_change_gains_nothing_and_the_true_kernel_beats_its_mirror_image():
    blurred, _, kernel = shaken("astronaut", 200, 17, seed=1)
    method = build_method("auto")
    problem = method.prepare(blurred)
    rivals = [Uniform(rival) for rival in (delta_kernel(1, blurred), kernel[None], kernel.flip(0, 1)[None])]
    evidence = method.judge.evidence(JudgePatches.of(problem.image, 1.0), problem.noise, rivals)
    none, true, mirrored = method.judge.network(evidence[..., :FEATURES]).total_gain().tolist()
    assert none == pytest.approx(0, abs=5e-3) and true > max(3, mirrored + 1)


def test_a_sharp_half_is_kept_while_the_blurred_one_is_restored():
    blurred, sharp, _ = shaken("astronaut", 340, 17, seed=1)
    photo = torch.cat([blurred, sharp], -1)
    result = deblur(photo, kernel_size=23, region=[0, 0, 340, 340])
    assert aligned_psnr(result.image[0, ..., :300], sharp[0], 20) > aligned_psnr(blurred[0], sharp[0], 20) + 3
    kept, unguarded = (
        psnr(own[..., 480:], photo[..., 480:]) for own in (result.image, deconvolve(photo, result.blur))
    )
    assert kept > max(30, unguarded + 6) and "left as it is" in result.warnings[0]


def test_lamps_are_hidden_and_white_paper_is_not():
    night = 0.3 * shaken(side=256)[0]
    lit = night.clone()
    lit[..., 40:50, 40:50] = 1.0
    hidden = without_highlights(lit, lit, 20)
    assert hidden.max() <= night.max() and torch.equal(hidden[..., 120:, 120:], night[..., 120:, 120:])
    page = torch.ones(1, 1, 128, 128)
    page[..., ::8, :] = 0.2
    assert torch.equal(without_highlights(page, page, 20), page)


def test_a_reference_helps_and_an_unrelated_one_changes_nothing():
    blurred, sharp, _ = shaken("astronaut", 200, 11, 0.02, colour=True)
    alone = deblur(blurred, nonblind="sparse", kernel_size=15)
    helped = deblur(
        blurred, nonblind="sparse", kernel_size=15, reference=sample_photo("astronaut")[:, 40:300, 120:380]
    )
    assert aligned_psnr(helped.image[0], sharp[0], 15) > aligned_psnr(alone.image[0], sharp[0], 15) + 0.5
    assert psnr(helped.matched_reference[..., 20:-20, 20:-20], helped.image[..., 20:-20, 20:-20]) > 30
    assert helped.confidence == pytest.approx(alone.confidence, abs=0.1)  # the same quantity
    unrelated = deblur(
        blurred, nonblind="sparse", kernel_size=15, reference=sample_photo("coffee")[:, :200, :260]
    )
    assert torch.equal(unrelated.image, alone.image) and "reference" in unrelated.warnings[0]
