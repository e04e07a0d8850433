import numpy as np
import pytest
import torch

from deblur_torch.solvers.anchored import solve_anchored


@pytest.mark.parametrize("shape", [(6, 8), (7, 5)])
def test_equals_a_dense_solve(device64, shape):
    """In as many steps as unknowns, which holds only if the system is symmetric in the solver's basis."""
    rng = np.random.default_rng(0)
    response = abs(np.fft.rfft2(rng.random(shape) / 8)) ** 2
    weights = rng.random(shape) * (rng.random(shape) < 0.3)
    data, pull, start = rng.random((3, *shape))
    basis = np.eye(data.size).reshape(-1, *shape)
    matrix = np.fft.irfft2(np.fft.rfft2(basis) * response, shape).reshape(data.size, -1)
    expected = np.linalg.solve(matrix + np.diag(weights.ravel()), (data + pull).ravel())
    parts = [
        torch.tensor(part, device=device64)[None, None]
        for part in (response, np.fft.rfft2(data), weights, pull, start)
    ]
    np.testing.assert_allclose(solve_anchored(*parts, data.size).cpu().flatten(), expected, atol=1e-6)
