"""The learned estimator, and the loss that it is trained by."""

import numpy as np
import pytest
import torch
from scipy.optimize import nnls
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.nn import functional as F

from deblur_torch import build_method, deblur, estimate_kernel
from deblur_torch.methods.coarse_to_fine import Edges
from deblur_torch.methods.steps.learned_edges import blurred_gradients, coverage
from deblur_torch.methods.steps.learned_fit import _quadratic
from deblur_torch.ops.convolution import convolve
from deblur_torch.ops.kernels import extent, shift_kernel
from deblur_torch.solvers.admm import non_negative_filter
from deblur_torch.training.kernel_loss import kernel_errors
from experiments.launches import LaunchCounter
from tests.scenes import assert_recovers, shaken


def rand(*shape, seed=0):
    return torch.rand(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("size", [None, 75])
def test_the_size_may_be_unknown_or_several_times_too_large(size):
    blurred, _, kernel = shaken("astronaut", 256, 15, seed=1)
    found = estimate_kernel(blurred, "learned", kernel_size=size)
    assert_recovers(found, kernel)
    assert extent(found) <= 19


def test_only_the_coarse_levels_frames_have_a_margin():
    method = build_method("learned", kernel_size=21, **{"pyramid.ratio": 2**0.5})
    levels = method.pyramid(method.prepare(rand(1, 1, 128, 128)))
    assert [level.kernel_size for level in levels] == [11, 13, 17, 21, 21]


@pytest.mark.parametrize(("name", "kernel_step"), [("michaeli", "learned"), ("learned", "ridge")])
def test_either_step_pairs_with_a_paper_s(name, kernel_step):
    blurred, _, kernel = shaken("astronaut", 128, 13, seed=1)
    assert_recovers(build_method(name, kernel_size=15, kernel_step=kernel_step)(blurred), kernel, 0.7)


def test_a_sharp_photo_is_kept_and_the_kernel_is_the_method_s_own():
    sharp = shaken("astronaut", 200, 3, colour=True)[1]
    result = deblur(sharp, "learned", kernel_size=15)
    assert torch.equal(result.image, sharp) and "left as it is" in result.warnings[0]
    assert torch.equal(result.kernel, estimate_kernel(sharp, "learned", kernel_size=15))
    assert result.kernel.shape[-1] == 15 and deblur(sharp, "learned", decision=None).confidence is None


def test_gradients_reach_the_photo_and_both_networks():
    method = build_method("learned", kernel_size=9, rounds=1, differentiable=True)
    image = shaken("astronaut", 48, 7)[0].clone().requires_grad_()
    method(image).square().sum().backward()
    weights = [*method.image_step.network.edges.parameters(), *method.kernel_step.network.kernel.parameters()]
    assert all(value.grad.isfinite().all() and value.grad.any() for value in (image, *weights))
    assert not any(weight.requires_grad for weight in build_method("learned").parameters())


@pytest.mark.on_host
def test_a_batch_runs_on_cuda_without_a_sync(fake_cuda):
    method = build_method("learned", kernel_size=9, rounds=1, **{"pyramid.window": 32})
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert method(torch.rand(2, 3, 48, 56, device=fake_cuda)).is_cuda


@pytest.mark.on_host
def test_a_batch_shares_its_launches():
    method, counts = build_method("learned", kernel_size=9), []
    for count in (1, 4):
        with LaunchCounter() as counter:
            method(shaken("astronaut", 48, 7)[0].repeat(count, 1, 1, 1))
        counts.append(counter.launches)
    assert counts[0] < 3000 and counts[1] < 1.1 * counts[0]


@pytest.mark.on_host
def test_the_slope_is_that_of_the_weighted_misfit():
    method = build_method("learned", kernel_size=5)
    level = method.pyramid(method.prepare(rand(1, 1, 24, 30)))[-1]
    kernel = (rand(1, 5, 5, seed=1) / 12).requires_grad_()
    edges = Edges(rand(1, 2, 24, 30, seed=2) - 0.5, blurred_gradients(level), rand(1, 1, 24, 30, seed=3))
    reblurred = F.conv2d(edges.sharp.transpose(0, 1), kernel.flip(1, 2)[None], padding=2).transpose(0, 1)
    misfit = (edges.weight * (reblurred - edges.blurred)).square().sum() / 2
    expected = -torch.autograd.grad(misfit, kernel)[0] / (edges.weight * edges.sharp).square().sum()
    slope = torch.fft.irfft2(_quadratic(level, kernel, edges).slope)
    torch.testing.assert_close(slope[:, :5, :5], expected)


@pytest.mark.on_host
def test_pixels_count_only_where_their_blur_came_from_inside():
    method = build_method("learned", kernel_size=9)
    level = method.pyramid(method.prepare(rand(1, 1, 40, 40)))[-1]
    kernel = F.pad(rand(1, 4, 3) + 1, (6, 0, 0, 5))
    kernel = kernel / kernel.sum()
    inside = F.pad(torch.ones(1, 1, 37, 37, dtype=torch.float64), (1, 2, 1, 2))
    assert torch.equal(coverage(level, kernel) > 1 - 1e-9, convolve(inside, kernel) > 1 - 1e-9)


@pytest.mark.on_host
def test_the_non_negative_fit_is_scipy_s():
    signal, target, support = rand(8, 8) - 0.5, rand(8, 8, seed=1), F.pad(torch.ones(3, 3), (0, 5, 0, 5))
    spectrum = torch.fft.rfft2(signal)
    data, curvature = spectrum.conj() * torch.fft.rfft2(target), spectrum.abs().square()
    found = non_negative_filter(data, curvature, curvature.mean(), 0 * signal, support, 400)
    matrix = np.stack([signal.roll((y, x), (0, 1)).flatten() for y in range(3) for x in range(3)], 1)
    np.testing.assert_allclose(found[:3, :3].flatten(), nnls(matrix, target.flatten())[0], atol=1e-6)


@pytest.mark.on_host
def test_the_loss_forgives_a_shift_and_nothing_else():
    truth = F.pad(shaken(size=13)[2], (6,) * 4)[None]
    moved = shift_kernel(truth, torch.tensor([[-2.375, 1.5]]))
    ratio, distance = kernel_errors(torch.cat([moved, truth.flip(1, 2)]), truth.expand(2, -1, -1))
    assert ratio[0] == pytest.approx(1, abs=0.01) and distance[0] < 0.05 * distance[1]
    assert ratio[1] > 1.3 and distance[1] > 0.05


def test_a_short_trail_gets_a_tight_frame_in_a_batch_as_alone():
    photos = torch.cat([shaken("astronaut", 460, size, seed=1)[0][..., :312, :312] for size in (9, 61)])
    method = build_method("learned")
    short, long = method.prepare(photos).found_sizes
    assert 9 <= short <= 21 and long >= 55
    assert (short,) == method.prepare(photos[:1]).found_sizes
