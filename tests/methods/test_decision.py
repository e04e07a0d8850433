"""What every method gets when it restores a photo."""

import pytest
import skimage.data
import torch

from deblur_torch import build_method, deblur, estimate_kernel
from deblur_torch.blur import Line
from deblur_torch.evaluation.alignment import aligned_psnr
from deblur_torch.io.weights import load_detector, load_judge
from deblur_torch.methods import Estimate
from deblur_torch.ops.colour import luminance
from deblur_torch.ops.spots import gaussian_blur
from deblur_torch.ops.tone import lightness
from deblur_torch.progress import Progress
from deblur_torch.simulate import Camera, Dice, Exposure, sample_photo, shake
from deblur_torch.simulate.paths import wander
from tests.scenes import assert_recovers, psnr, shaken


@pytest.mark.parametrize("name", ["l0", "michaeli", "yu", "goldstein"])
def test_a_wrong_kernel_is_reported_as_it_is_and_does_no_harm(name, monkeypatch):
    blurred, sharp, _ = shaken("astronaut", 128, 13, seed=1)
    wrong = Line(19.0, 60.0).kernel
    methods = [build_method(name, kernel_size=21, **own) for own in ({}, {"decision": None})]
    for method in methods:
        monkeypatch.setattr(method, "fit", lambda problem: Estimate(wrong.to(problem.grey)))
    decided, bare = (deblur(blurred, method, "wiener") for method in methods)
    before, guarded, unguarded = (
        aligned_psnr(image[0], sharp[0], 15) for image in (blurred, decided.image, bare.image)
    )
    assert guarded > before - 0.5 > unguarded
    assert decided.confidence[0] < 0.5 and decided.warnings and bare.confidence is None
    assert torch.equal(decided.kernel, wrong)


def test_goldstein_s_decision_takes_less_of_a_doubtful_kernel_and_all_of_the_true_one(monkeypatch):
    blurred, _, true = shaken("astronaut", 192, 19, seed=2)

    def change(kernel, **settings):
        method = build_method("goldstein", kernel_size=19, **settings)
        monkeypatch.setattr(method, "fit", lambda problem: Estimate(kernel[None].to(problem.grey)))
        result = deblur(blurred, method, "wiener")
        return float((result.image - blurred).norm()), float(result.confidence[0])

    unlimited, mirrored = {"decision.error_limit": None}, true.flip(-2, -1)  # the same magnitude
    assert change(true) == pytest.approx(change(true, **unlimited))
    wary, usual = change(mirrored), change(mirrored, **unlimited)
    assert wary[0] < 0.7 * usual[0] and wary[1] < 0.7 * usual[1]


def test_the_decision_leaves_a_paper_s_kernel_as_it_was_found():
    blurred = shaken("astronaut", 128, 13, seed=1)[0]
    result = deblur(blurred, "michaeli", kernel_size=15, noise=0.005)
    assert torch.equal(result.kernel, estimate_kernel(blurred, "michaeli", kernel_size=15, noise=0.005))
    assert result.confidence[0] > 0.5 and result.solver == "learned" and psnr(result.image, blurred) < 35


def test_a_photo_s_size_is_found_and_a_bare_kernel_keeps_the_papers_frame():
    blurred, _, kernel = shaken("astronaut", 160, 11, seed=1)
    found = deblur(blurred, "l0", "wiener").kernel
    assert_recovers(found, kernel)
    assert found.shape[-1] < 31 and estimate_kernel(blurred, "l0", rounds=1).shape[-1] == 51


@pytest.mark.parametrize("name", ["michaeli", "yu", "goldstein", "hacohen"])
def test_a_preset_has_nothing_that_its_paper_lacks(name):
    method = build_method(f"{name}_paper")
    assert method.decision is None and method.highlight_margin is None


@pytest.mark.parametrize("size", [None, 25])
def test_a_method_gets_linear_light_only_where_a_tone_curve_followed_the_blur(size, monkeypatch):
    cameras = Camera(2.2, shot_noise=0.01, mosaic=True, jpeg_quality=85), Camera(1.0, shot_noise=0.01)
    scene, exposure = (
        sample_photo("astronaut")[:, :320, 80:400],
        Exposure(wander(Dice(3)), 17.0, softness=0.4),
    )
    photos = torch.stack([camera.shoot(scene, exposure, Dice(0)).blurred for camera in cameras])
    method, seen, fractions = build_method("l0", kernel_size=size, highlight_margin=None), [], []

    def fit(problem):
        seen.extend(problem.grey.cpu())
        problem.callback(Progress("kernel", 0.0, None))
        return Estimate(problem.grey.new_ones(len(problem.grey), 1, 1))

    monkeypatch.setattr(method, "fit", fit)
    method.estimate(photos, callback=lambda progress: fractions.append(progress.fraction))
    for expected in lightness(photos)[0], luminance(photos)[1]:
        assert any(torch.allclose(grey, expected) for grey in seen)
    assert 0 < fractions[0] < 0.3 and fractions == pytest.approx(sorted(fractions))


def _sharp_patterns():
    rows, columns = torch.arange(200.0)[:, None], torch.arange(240.0)
    dice = Dice(0)
    return {
        "bricks": torch.from_numpy(skimage.data.brick())[:256, 128:384] / 255,
        "chequers": torch.from_numpy(skimage.data.checkerboard()) / 255,
        "gravel": torch.from_numpy(skimage.data.gravel())[:200, :240] / 255,
        "grating": 0.5 + 0.3 * (0.3 * rows + 0.2 * columns).sin(),
        "ramp": (rows + columns) / 440,
        "noise": 0.4 + 0.08 * dice.randn(200, 240),
    }


@pytest.mark.parametrize("name", ["bricks", "chequers", "gravel", "grating", "ramp", "noise"])
def test_a_sharp_pattern_comes_back_as_it_is(name):
    pattern = (255 * _sharp_patterns()[name]).round() / 255
    result = deblur(pattern)
    assert (result.image - pattern).square().mean() < 1e-4 and result.confidence < 0.5


def test_a_shaken_pattern_is_still_restored():
    blurred, sharp = shake(_sharp_patterns()["bricks"][None], shaken(size=15)[2], 0.005, Dice(0).generator)
    assert aligned_psnr(deblur(blurred).image, sharp, 15) > aligned_psnr(blurred, sharp, 15) + 2


def test_the_detector_pools_its_patches_in_any_order_and_number():
    detector, (blurred, sharp, _) = load_detector("detector"), shaken("astronaut", 128, 13)
    odds = detector(torch.cat([blurred, sharp], 1))[0]
    assert odds[1] > 1 and odds[2] < -1
    torch.testing.assert_close(detector(torch.cat([sharp, blurred] * 2, 1))[0, 0], odds[0], atol=1e-4, rtol=0)


@pytest.mark.parametrize("size", [0.7, 1.2])
def test_coarse_grain_is_measured_by_its_low_frequencies(size):
    blurred = shaken("astronaut", 300, 17, 0.003)[0]
    grain = gaussian_blur(0.1 * Dice(0).randn(*blurred.shape), size)  # 0.1 at the lowest frequencies
    assert 0.035 < load_judge("judge").noise((255 * (blurred + grain)).round() / 255) < 0.13
