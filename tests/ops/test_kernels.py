import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

from deblur_torch.ops import Convolution, Patches, SincResample
from deblur_torch.ops.filters import TentGrid, box_mean, box_sum, dilate
from deblur_torch.ops.kernels import clear_haze, normalise, prune, recentre, shift_kernel
from deblur_torch.ops.noise import estimate_noise
from deblur_torch.ops.windows import best_window
from tests.scenes import shaken


def rand(*shape, seed=0):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


@pytest.mark.parametrize("mode", ["valid", "same", "circular"])
@pytest.mark.parametrize("taps", [(3, 5), (4, 2)])
def test_adjoint_in_the_kernel(mode, taps):
    operator, image, kernel = Convolution(mode), rand(2, 3, 11, 12), rand(2, *taps)
    probe = rand(*operator(image, kernel).shape, seed=1)
    expected = (operator(image, kernel) * probe).sum()
    torch.testing.assert_close((kernel * operator.kernel_adjoint(probe, image, taps)).sum(), expected)


def test_weighted_patch_adjoint():
    operator, image, patches, weights = Patches(3, 2), rand(2, 2, 9, 9), rand(2, 16, 18), rand(2, 16, seed=1)
    expected = (operator(image) * patches * weights[..., None]).sum()
    torch.testing.assert_close((image * operator.adjoint(patches, (9, 9), weights)).sum(), expected)


@pytest.mark.parametrize("stride", [1, 2, 4])
def test_averaging_an_image_s_own_patches_gives_it_back(stride):
    operator, image = Patches(3, stride), rand(2, 1, 10, 13)
    patches = operator(image)
    torch.testing.assert_close(operator.average(patches, rand(*patches.shape[:2]) + 0.1, image), image)


@pytest.mark.parametrize("factor", [0.75, 0.5, 4 / 3])
def test_resampling_neither_shifts_nor_wraps(factor):
    def wave(count):
        return torch.cos(7 * torch.pi * (torch.arange(count) + 0.5) / count).expand(1, 1, 12, -1)

    torch.testing.assert_close(
        SincResample(factor)(wave(96))[0, 0, 0], wave(round(96 * factor))[0, 0, 0], atol=5e-3, rtol=0
    )


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 30), st.floats(0.1, 0.7))
def test_islands_are_pruned_as_scipy_labels_them(seed, radius, density):
    kernel = rand(1, 2 * radius + 1, 2 * radius + 1, seed=seed)
    kernel = normalise(kernel * (kernel < density))
    labels, count = ndimage.label(kernel[0], np.ones((3, 3)))
    masses = ndimage.sum_labels(kernel[0].numpy(), labels, range(count + 1))
    expected = (masses >= min(0.01, masses.max() - 1e-12))[labels] & (labels > 0)
    assert np.array_equal(prune(kernel, 0.0, 0.01)[0] > 0, expected)


def test_haze_goes_and_an_equally_faint_trail_stays():
    kernel = torch.zeros(1, 15, 15)
    kernel[0, 6:9, 1:4], kernel[0, 6:9, 4:] = 1.0, 0.06
    clean = kernel.clone()
    kernel[0, ::3, ::3] += 0.06 * (torch.arange(0, 15, 3)[:, None] % 12 == 0)
    assert torch.equal(clear_haze(kernel, 0.02, 0.0), clean)


def test_recentring_loses_no_tap():
    kernel = torch.zeros(1, 9, 9)
    kernel[0, 1, 0], kernel[0, 1, 8] = 0.9, 0.1
    moved = recentre(kernel)
    assert moved[0, 4].tolist() == pytest.approx(kernel[0, 1].tolist())


@pytest.mark.parametrize("radius", [0, 1, 2, 5, 12])
def test_filters_match_scipy(radius):
    image, size = rand(1, 1, 14, 9), 2 * radius + 1
    np.testing.assert_allclose(
        box_mean(image, radius)[0, 0], ndimage.uniform_filter(image[0, 0], size, mode="nearest")
    )
    np.testing.assert_allclose(
        dilate(image, radius)[0, 0], ndimage.maximum_filter(image[0, 0], size, mode="nearest")
    )


@pytest.mark.parametrize("shape", [(21, 30), (16, 23), (1, 3)])
def test_a_tent_grid_matches_scipy(shape):
    image, tent = rand(1, 1, *shape), np.outer(*[5 - abs(np.arange(-4, 5))] * 2)
    grid = TentGrid(image, radius=4, stride=3)
    samples = grid.means(image)
    # The last sample may lie past the border.
    total, mass = (
        ndimage.convolve(np.pad(part, (0, 2)), tent, mode="constant")[::3, ::3]
        for part in (image[0, 0].numpy(), np.ones(shape))
    )
    np.testing.assert_allclose(samples[0, 0], total / mass)
    between = ndimage.map_coordinates(total / mass, np.indices(shape) / 3, order=1)
    np.testing.assert_allclose(grid.spread(samples)[0, 0], between)


def test_a_sub_pixel_shift_agrees_with_scipy():
    blob = ndimage.gaussian_filter(np.pad(rand(3, 3).numpy(), 11), 1.5)
    moved = shift_kernel(torch.tensor(blob)[None], torch.tensor([[0.25, -0.5]], dtype=torch.float64))
    np.testing.assert_allclose(moved[0], ndimage.shift(blob, (0.25, -0.5), order=5), atol=1e-3)


@pytest.mark.parametrize("noise", [0.005, 0.01, 0.04])
def test_noise_estimate(noise):
    assert float(estimate_noise(shaken(side=256, noise=noise)[0])) == pytest.approx(noise, rel=0.12)


def test_the_window_goes_where_the_corners_are():
    image = torch.full((1, 1, 300, 400), 0.5)
    image[..., :100, :] = 0.1  # one long edge says nothing about blur along it
    image[..., 200:264, 300:364] = 0.9 * rand(8, 8).repeat_interleave(8, 0).repeat_interleave(8, 1)
    window = best_window(image, 96)
    assert float((window != 0.5).sum()) > 0.85 * 64 * 64 and not (window == 0.1).any()


@pytest.mark.parametrize("size", [1, 2, 5, 6])
def test_box_sums_match_scipy(size):
    image = rand(1, 1, 14, 9)
    expected = signal.convolve2d(image[0, 0], np.ones((size, size)), "valid")
    np.testing.assert_allclose(box_sum(image, size)[0, 0], expected)
