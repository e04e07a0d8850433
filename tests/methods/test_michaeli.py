import numpy as np
import pytest
import torch
from scipy import optimize, spatial

from deblur_torch import build_method
from deblur_torch.methods import State
from deblur_torch.ops.kernels import delta_kernel, reframe
from tests.scenes import assert_recovers, psnr, shaken


@pytest.mark.parametrize(("relative", "fixed"), [(0.0, 0.02), (0.0, 0.04), (1.0, 0.02)])
def test_overlapping_patches_count_by_their_match(relative, fixed):
    settings = {"image_step.prior.match_tolerance": fixed, "image_step.prior.relative_tolerance": relative}
    prior = build_method("michaeli", search="exact", **settings).image_step.prior
    image = torch.rand(1, 1, 16, 16, generator=torch.Generator().manual_seed(0), dtype=torch.float64) / 4
    pool = prior.pool(image)[0].numpy()
    queries = np.lib.stride_tricks.sliding_window_view(image[0, 0].numpy(), (5, 5)).reshape(-1, 25)
    distances, nearest = spatial.KDTree(pool).query(queries)
    errors = distances / 5
    tolerance = max(fixed, relative * np.median(errors[::7]))
    total, cover = np.zeros((2, 16, 16))
    for (y, x), match, error in zip(np.ndindex(12, 12), pool[nearest], errors, strict=True):
        weight = np.exp(-((error / tolerance) ** 2) / 2)
        total[y : y + 5, x : x + 5] += weight * match.reshape(5, 5)
        cover[y : y + 5, x : x + 5] += weight
    np.testing.assert_allclose(prior(image)(image, 0)[0, 0], total / cover, atol=1e-6)


@pytest.mark.parametrize("non_negative", [False, True])
def test_the_exact_fit_is_that_of_a_dense_matrix(non_negative):
    blurred, sharp, _ = (part.double() for part in shaken("astronaut", 48, 7))
    method = build_method("michaeli_paper", kernel_size=7, kernel_step={"exact_passes": 8, "iterations": 60})
    level = method.pyramid(method.prepare(blurred))[-1]
    state = State(sharp, delta_kernel(7, sharp), torch.Generator(), round=7 * non_negative)
    mean, weights = float(sharp.mean()), level.taper.numpy().ravel()
    padded, (left, _, top, _) = level.canvas.wrap(sharp)[0, 0].numpy() - mean, level.canvas.margins
    shifted = [np.roll(padded, (i - 3, j - 3), (0, 1))[top:, left:][:48, :48] for i, j in np.ndindex(7, 7)]
    ridge = (7.5 / 255) * np.sqrt(np.square(weights).sum()) * np.eye(49)
    matrix = np.vstack([np.reshape(shifted, (49, -1)).T * weights[:, None], ridge])
    target = np.append((blurred.numpy().ravel() - mean) * weights, np.zeros(49))
    taps = optimize.nnls(matrix, target)[0] if non_negative else np.linalg.lstsq(matrix, target)[0]
    np.testing.assert_allclose(method.kernel_step(level, state).flatten(), taps / taps.sum(), atol=2e-4)


def test_free_taps_that_cover_the_support_give_the_same_kernel():
    blurred, sharp, kernel = shaken("astronaut", 96, 7)
    start = State(sharp, reframe(kernel[None], 25), torch.Generator(), round=7)
    found = []
    for taps in (12, None):
        method = build_method(
            "michaeli", kernel_size=25, kernel_step={"taps_per_side": taps, "iterations": 60}
        )
        found.append(method.kernel_step(method.pyramid(method.prepare(blurred))[-1], start))
    torch.testing.assert_close(*found, atol=2e-3, rtol=0)


def _image_step(blurred, target, kernel, fade_borders):
    """Eq. 11 alone, at β = 0.05 and with z = `target`."""
    settings = {"prior_weights": [0.05], "end_on_patches": False, "fade_borders": fade_borders}
    method = build_method("michaeli", kernel_size=kernel.shape[-1], image_step=settings)
    method.image_step.prior.forward = lambda *_, **__: lambda image, turn: target
    level = method.pyramid(method.prepare(blurred))[-1]
    return method.image_step(level, State(blurred, kernel[None], torch.Generator()))


def test_faded_borders_spoil_a_right_image_less_than_padded_ones():
    blurred, sharp, kernel = shaken("astronaut", 96, 25, noise=0.0)
    padded, faded = (psnr(_image_step(blurred, sharp, kernel, fade), sharp) for fade in (False, True))
    assert faded > padded + 2


def test_away_from_the_borders_fading_changes_nothing_of_equation_11():
    blurred, _, kernel = shaken("astronaut", 128, 7)
    transfer = np.fft.fft2(np.roll(np.pad(kernel.numpy(), (0, 121)), (-3, -3), (0, 1)))
    spectrum = np.fft.fft2(blurred[0, 0].numpy())
    solved = np.fft.ifft2((transfer.conj() + 0.05) * spectrum / (abs(transfer) ** 2 + 0.05)).real
    found = _image_step(blurred, blurred, kernel, True)[0, 0]
    np.testing.assert_allclose(found[48:80, 48:80], solved[48:80, 48:80], atol=2e-3)


def test_a_kernel_that_has_collapsed_to_a_dot_gets_more_ridge():
    blurred, sharp, _ = shaken("astronaut", 96, 9)
    energies = []
    for exponent in (0.0, 0.7):
        method = build_method("michaeli", kernel_size=9, kernel_step={"peak_exponent": exponent})
        state = State(blurred.lerp(sharp, 0.2), delta_kernel(9, sharp), torch.Generator(), round=3)
        energies.append(method.kernel_step(method.pyramid(method.prepare(blurred))[-1], state).square().sum())
    assert energies[1] < 0.8 * energies[0]


def test_a_kernel_from_a_coarser_level_is_enlarged_to_the_size_asked_for():
    blurred, _, kernel = shaken("astronaut", 256, 21, seed=1)
    widths, method = [], build_method("michaeli", kernel_size=27, finest_size=21)
    found = method(blurred, callback=lambda progress: widths.append(progress.kernel.shape[-1]))
    assert max(widths) == 21 and found.shape == (1, 27, 27)
    assert_recovers(found, kernel, 0.7)


@pytest.mark.parametrize(("finest_size", "survives"), [(21, False), (27, True)])
def test_an_echo_goes_between_levels_only_in_a_wide_frame(finest_size, survives, monkeypatch):
    method, masses = build_method("michaeli", kernel_size=27, finest_size=finest_size, rounds=1), []

    def with_echo(level, state):
        masses.append(float(state.kernel[0, : level.kernel_size // 4].sum()))
        kernel = 0.85 * delta_kernel(level.kernel_size, state.kernel)
        kernel[0, 0, level.kernel_size // 2] = 0.15
        return kernel

    monkeypatch.setattr(method.kernel_step, "forward", with_echo)
    method(shaken("astronaut", 128, 9, seed=1)[0])
    assert (masses[-1] > 0.02) == survives


@pytest.mark.parametrize(("side", "size", "coarsest"), [(255, 31, 45), (683, 51, 51)])
def test_the_preset_s_first_level_is_as_large_on_a_small_photo_as_on_the_paper_s(side, size, coarsest):
    method = build_method("michaeli_paper", kernel_size=size)
    assert round(side / method.pyramid.steps(method.prepare(torch.rand(1, 1, side, side)))[0]) == coarsest
