import pytest
import torch

from deblur_torch import build_method, build_nonblind, deblur
from deblur_torch.correspondence.mapping import node_places, rescale, warp
from deblur_torch.evaluation.alignment import aligned_psnr
from deblur_torch.evaluation.metrics import kernel_similarity
from deblur_torch.ops.colour import luminance
from deblur_torch.priors.reconstruction import reliability
from deblur_torch.simulate import camera_shake, sample_photo, shake
from experiments.results.roll import roll
from tests.scenes import assert_recovers

PHOTO = rescale(sample_photo("astronaut")[None], (200, 200)).clamp(0, 1)
KERNEL = camera_shake(11, torch.Generator().manual_seed(3))
BLURRED, SHARP = (part[None] for part in shake(PHOTO[0], KERNEL, 0.01, torch.Generator().manual_seed(0)))
UNRELATED = sample_photo("coffee")[None]
QUICK = {"kernel_size": 15, "matcher.search_size": 64, "matcher.second_size": 0, "matcher.ratio": 1.7}


def another_view():
    x, y = node_places((40, 40), PHOTO).split(1, 1)
    mapping = torch.cat([0.95 * x + 0.1 * y + 0.02 * (3 * y).sin(), 0.95 * y - 0.1 * x], 1)
    return 0.8 * warp(sample_photo("astronaut")[None], mapping, (512, 512)).clamp(0, 1) ** 0.8


REFERENCE = another_view()


def method(**settings):
    return build_method("hacohen", **QUICK | settings)


def psnr(blurred, sharp, kernel, guide=None):
    return aligned_psnr(build_nonblind("sparse")(blurred, kernel, guide=guide)[0], sharp[0], 12)


@pytest.fixture(scope="module")
def found():
    return method().estimate(BLURRED, REFERENCE)


def test_it_finds_a_uniform_kernel_and_the_guide_improves_the_image(found):
    assert kernel_similarity(found.kernel[0], KERNEL) > 0.95
    assert found.kernels is None
    assert found.warnings == ()
    assert psnr(BLURRED, SHARP, found.kernel, found.guide) > psnr(BLURRED, SHARP, KERNEL) + 0.5


def test_the_grid_beats_one_kernel_on_camera_roll():
    rolled = roll(PHOTO, 12, 0.01, torch.Generator().manual_seed(0))
    grid, uniform = (method(grid=shape).estimate(rolled, REFERENCE) for shape in ([3, 4], [1, 1]))
    assert grid.kernels.shape == (1, 3, 4, 15, 15)
    assert (
        psnr(rolled, PHOTO, grid.kernels, grid.guide) > psnr(rolled, PHOTO, uniform.kernel, uniform.guide) + 1
    )


def test_an_unrelated_reference_gives_exactly_the_single_image_result():
    result = deblur(BLURRED, "hacohen", "sparse", reference=UNRELATED, kernel_size=15)
    assert torch.equal(result.image, deblur(BLURRED, "l0", "sparse", kernel_size=15).image)
    assert result.matched_reference is None
    assert "too little" in result.warnings[0]


def test_a_batch_equals_single_runs_and_its_unmatched_pair_has_no_weight(found):
    fractions = []
    images = torch.cat([rescale(UNRELATED, BLURRED.shape[-2:]), BLURRED])
    both = method(fallback=None).estimate(images, REFERENCE, lambda step: fractions.append(step.fraction))
    assert both.kernel[0, 7, 7] == 1
    assert not both.guide.weight[0].any()
    torch.testing.assert_close(both.kernel[1], found.kernel[0], atol=1e-4, rtol=0)
    assert [text[:19] for text in both.warnings] == ["image 0: too little"]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_the_guide_is_not_trusted_where_the_scene_has_changed():
    changed = REFERENCE.clone()
    changed[..., 300:, :220] = UNRELATED[..., 100:312, 200:420]
    weight = method().estimate(BLURRED, changed).guide.weight
    assert weight[..., 135:175, 15:65].mean() < 0.15
    assert weight[..., 30:90, 50:130].mean() > 0.6


@pytest.mark.parametrize("grey", ["image", "reference"])
def test_either_photo_may_be_grey(grey, device):
    image, sharp = (luminance(part) if grey == "image" else part for part in (BLURRED, SHARP))
    reference = luminance(REFERENCE) if grey == "reference" else REFERENCE
    estimate = method().estimate(image.to(device), reference.to(device))
    assert estimate.guide.image.shape == image.shape
    guided = build_nonblind("sparse").to(device)(image.to(device), estimate.kernel, guide=estimate.guide)
    assert aligned_psnr(guided[0].cpu(), sharp[0], 12) > psnr(image, sharp, estimate.kernel.cpu())


def test_a_photo_larger_than_the_matcher_takes_gets_full_size_kernels_and_guide():
    estimate = method(**{"matcher.most_size": 110}).estimate(BLURRED.double(), REFERENCE.double())
    assert estimate.kernel.dtype == estimate.guide.image.dtype == torch.float64
    assert kernel_similarity(estimate.kernel[0].float(), KERNEL) > 0.93
    guided = psnr(BLURRED.double(), SHARP.double(), estimate.kernel, estimate.guide)
    assert guided > psnr(BLURRED, SHARP, KERNEL)


def test_the_papers_own_steps_find_the_kernel_too():
    paper = {"colours": "reference", "recolour": "round", "kernel_step": {"least_benefit": 0}}
    estimate = method(latent_step="guided", alternation=paper).estimate(luminance(BLURRED), REFERENCE)
    assert estimate.kernels.shape[1:3] == (3, 4)
    assert_recovers(estimate.kernel[0], KERNEL, 0.85)


@pytest.mark.parametrize(
    ("image", "reference"),
    [
        (torch.zeros(1, 3, 64, 64), torch.zeros(1, 3, 64, 64)),
        (BLURRED, torch.ones(1, 1, 1, 1)),
        (BLURRED, PHOTO[..., :3, :]),
        (PHOTO[..., :16, :].repeat(1, 1, 1, 10), PHOTO),
    ],
)
def test_photos_with_nothing_to_match_say_so(image, reference):
    estimate = method(fallback=None).estimate(image, reference)
    assert estimate.guide is None
    assert "too little" in estimate.warnings[0]


@pytest.mark.parametrize(("side", "size", "grid"), [(24, 23, [3, 4]), (40, 3, [3, 4]), (48, 15, [60, 1])])
def test_tiny_matching_photos_give_a_proper_kernel(side, size, grid):
    tiny = rescale(PHOTO, (side, side))
    estimate = method(kernel_size=size, grid=grid).estimate(tiny, tiny)
    assert estimate.guide.image.isfinite().all()
    assert estimate.kernel.sum() == pytest.approx(1, abs=1e-5)
    assert estimate.kernel.max() > 0.5


def test_a_missing_reference_is_an_error():
    with pytest.raises(ValueError, match="needs a sharp photo"):
        deblur(BLURRED, "hacohen")


@pytest.mark.parametrize("setting", [{"grid": 3}, {"grid": [0, 4]}, {"grid": [1.5, 2]}, {"overlap": 2}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        method(**setting)


def test_reliability_ignores_an_offset_and_falls_with_the_gradients_error():
    ramp = 0.05 * torch.arange(6.0).expand(1, 3, 4, 6)
    confidence = torch.full((1, 1, 4, 6), 0.8)
    torch.testing.assert_close(reliability(confidence, ramp + 0.2, ramp, 0.01), confidence)
    assert reliability(confidence, 2 * ramp, ramp, 0.01)[0, 0, 1, 1] == pytest.approx(0.8 * 0.47237, rel=1e-3)


@pytest.mark.parametrize("name", ["hacohen", "auto"])
def test_a_size_that_is_found_holds_the_streaks_of_a_roll(name):
    photo = rescale(sample_photo("astronaut")[None], (256, 256)).clamp(0, 1)
    rolled = roll(photo, 20.0, 0.01, torch.Generator().manual_seed(0))
    found = build_method(name).estimate(rolled, photo)
    assert found.guide is not None and found.kernel.shape[-1] > 20
