import numpy as np
import pytest
import torch
from scipy import optimize, signal

from deblur_torch.priors.gradients import power_shrink
from deblur_torch.solvers.kernel_fit import KernelEquations, fit_kernel
from deblur_torch.solvers.linear import conjugate_gradients, projected_gradients


def problem():
    rng = np.random.default_rng(0)
    return rng.normal(size=(20, 8)), rng.normal(size=20)


def test_conjugate_gradients_stand_still_once_converged(device64):
    matrix, data = problem()
    normal = torch.tensor(matrix.T @ matrix, device=device64)
    target = torch.tensor(np.stack([matrix.T @ data, np.zeros(8)]), device=device64)
    solution = conjugate_gradients(lambda x: x @ normal, target, torch.zeros_like(target), 200)
    np.testing.assert_allclose(solution.cpu(), [np.linalg.lstsq(matrix, data)[0], np.zeros(8)], atol=1e-10)


def test_projected_gradients_match_nnls(device64):
    matrix, data = problem()
    normal, target = (torch.tensor(matrix.T @ part, device=device64) for part in (matrix, data))
    norm = np.linalg.norm(matrix, 2) ** 2
    found = projected_gradients(lambda x: x + (target - x @ normal) / norm, 0 * target, 500)
    np.testing.assert_allclose(found.cpu(), optimize.nnls(matrix, data)[0], atol=1e-6)


@pytest.mark.parametrize("size", [5, 19])  # the dense system and the FFT one
@pytest.mark.parametrize("non_negative", [False, True])
def test_a_known_kernel_is_recovered(size, non_negative):
    rng = np.random.default_rng(0)
    sharp, kernel = rng.normal(size=(64, 64)), rng.random((size, size))
    blurred = signal.convolve2d(sharp, kernel, "same", "wrap")
    spectra = (torch.fft.rfft2(torch.tensor(image)[None, None]) for image in (sharp, blurred))
    equations = KernelEquations.from_spectra(*spectra, (64, 64), size)
    found = fit_kernel(equations, torch.zeros_like(equations.cross), 0.0, 200, non_negative)
    np.testing.assert_allclose(found[0], kernel, atol=1e-5)


def test_a_fit_by_fft_stays_in_its_frame_and_matches_nnls():
    rng = np.random.default_rng(0)
    sharp, wider = rng.normal(size=(48, 48)), rng.normal(size=(25, 25))
    blurred = signal.convolve2d(sharp, wider, "same", "wrap")
    spectra = (torch.fft.rfft2(torch.tensor(image)[None, None]) for image in (sharp, blurred))
    equations = KernelEquations.from_spectra(*spectra, (48, 48), 19)
    shifted = [np.roll(sharp, (y, x), (0, 1)).ravel() for y in range(-9, 10) for x in range(-9, 10)]
    expected = optimize.nnls(np.stack(shifted, 1), blurred.ravel())[0].reshape(19, 19)
    found = fit_kernel(equations, torch.zeros_like(equations.cross), 0.0, 200)
    np.testing.assert_allclose(found[0], expected, atol=1e-5)


@pytest.mark.parametrize("exponent", [0.5, 2 / 3])
def test_power_shrink_finds_the_minimum(exponent):
    values, grid = torch.linspace(-1, 1, 41), torch.linspace(-1, 1, 4001)[:, None]
    expected = grid[(0.2 * grid.abs() ** exponent + (grid - values) ** 2).argmin(0), 0]
    torch.testing.assert_close(power_shrink(values, torch.tensor(0.2), exponent), expected, atol=3e-3, rtol=0)
