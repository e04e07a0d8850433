import pytest
import torch

from deblur_torch import build_method, deblur
from deblur_torch.evaluation.alignment import aligned_psnr
from deblur_torch.evaluation.synthetic import sample_photo
from deblur_torch.methods.auto.lamps import without_lamps
from deblur_torch.methods.coarse_to_fine import State
from deblur_torch.methods.problem import Estimate
from deblur_torch.methods.pyramid import Level
from deblur_torch.ops.convolution import convolve
from deblur_torch.ops.kernels import delta_kernel
from deblur_torch.ops.overlap import similarity
from deblur_torch.priors.spectrum import SpectrumModel
from tests.scenes import psnr, shaken


@pytest.mark.parametrize("size", [9, 29])
def test_finds_the_size_and_is_confident(size, device):
    blurred, _, kernel = shaken("astronaut", 300, size, seed=1)
    found = build_method("auto").estimate(blurred.to(device))
    assert size / 2 <= found.kernel.shape[-1] <= 2 * size
    assert similarity(found.kernel.cpu(), kernel[None]) > 0.8
    assert found.confidence > 0.5 and not found.warnings


def test_a_sharp_photo_stays_as_it_is():
    photo = sample_photo("camera")[:, :320, 100:420]
    result = deblur(photo)
    assert torch.equal(result.image, photo) and "left as it is" in result.warnings[0]


def test_a_soft_photo_is_not_called_sharp():
    method = build_method("auto")
    problem = method.prepare(shaken("astronaut", 256, 29, 0.002)[0])
    found = method.verdict(problem, delta_kernel(3, problem.grey))
    assert found.confidence == 0 and "no single kernel" in found.warnings[0]


def test_pure_noise_stays_as_it_is():
    grain = 0.5 + 0.05 * torch.randn(64, 64, generator=torch.Generator().manual_seed(0))
    assert torch.equal(deblur(grain).image, grain)


def test_blur_under_heavy_noise_is_not_taken_for_none():
    blurred, sharp, kernel = shaken("astronaut", 320, 11, 0.06, seed=2)
    result = deblur(blurred, kernel_size=15)
    assert similarity(result.kernel, kernel[None]) > 0.7
    assert aligned_psnr(result.image[0], sharp[0], 15) > aligned_psnr(blurred[0], sharp[0], 15) + 3


def test_only_a_blurred_photo_is_drowned_by_noise():
    blurred, sharp, _ = shaken("astronaut", 320, 21, 0.06)
    grain = 0.06 * torch.randn(sharp.shape, generator=torch.Generator().manual_seed(0))
    photos = torch.cat([blurred, sharp + grain, 0.5 + grain])
    model = SpectrumModel(photos, torch.full((3, 1, 1, 1), 0.06), 64, (0.04, 1.0))
    assert model.drowned().tolist() == [True, False, False]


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


@pytest.mark.parametrize(
    ("trusts", "sizes", "winner"), [([0.9], [61], 61), ([0.4, 0.9], [61, 45], 45), ([0.4, 0.5], [61, 45], 61)]
)
def test_a_doubtful_size_is_tried_again_smaller(trusts, sizes, winner, monkeypatch):
    method, tried = build_method("auto"), []

    def blind(problem):
        tried.append(problem.kernel_size)
        confidence = torch.tensor([trusts[len(tried) - 1]])
        return Estimate(torch.eye(problem.kernel_size)[None] / problem.kernel_size, confidence=confidence)

    monkeypatch.setattr(method, "_blind", blind)
    monkeypatch.setattr(method.size_finder, "forward", lambda problem: [61])
    assert method(shaken(side=200)[0]).shape[-1] == winner and tried == sizes


def test_blur_that_varies_is_reported():
    sharp = shaken("astronaut", 280, 21)[1]
    lines = torch.eye(15) / 15, torch.eye(15).flip(0) / 15
    left, right = (convolve(sharp, line, "valid") for line in lines)
    result = deblur(torch.cat([left[..., :133], right[..., 133:]], -1), kernel_size=21)
    assert result.confidence[0] < 0.5 and "kernel explains" in result.warnings[0]


def test_lamps_are_hidden_and_white_paper_is_not():
    night = 0.3 * shaken(side=256)[0]
    lit = night.clone()
    lit[..., 40:50, 40:50] = 1.0
    hidden = without_lamps(lit, lit, 20)
    assert hidden.max() <= night.max() and torch.equal(hidden[..., 120:, 120:], night[..., 120:, 120:])
    page = torch.ones(1, 1, 128, 128)
    page[..., ::8, :] = 0.2
    assert torch.equal(without_lamps(page, page, 20), page)


def test_a_reference_helps_and_an_unrelated_one_changes_nothing():
    blurred, sharp, _ = shaken("astronaut", 200, 11, 0.02, colour=True)
    alone = deblur(blurred, kernel_size=15)
    helped = deblur(blurred, kernel_size=15, reference=sample_photo("astronaut")[:, 40:300, 120:380])
    assert aligned_psnr(helped.image[0], sharp[0], 15) > aligned_psnr(alone.image[0], sharp[0], 15) + 1
    assert psnr(helped.matched_reference[..., 20:-20, 20:-20], helped.image[..., 20:-20, 20:-20]) > 30
    unrelated = deblur(blurred, kernel_size=15, reference=sample_photo("coffee")[:, :200, :260])
    assert torch.equal(unrelated.image, alone.image) and "reference" in unrelated.warnings[0]
