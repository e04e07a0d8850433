import numpy as np
import pytest
import torch
from scipy import optimize

from deblur_torch.ops.cells import GridCells
from deblur_torch.solvers.grid_fit import GridFit

SIDE, SIZE = 32, 3


@pytest.mark.parametrize("tie", [0.0, 0.3])
def test_it_reaches_the_weighted_non_negative_optimum(tie):
    generator = torch.Generator().manual_seed(0)
    sharp, blurred = torch.randn(2, 1, 1, SIDE, SIDE, dtype=torch.float64, generator=generator)
    blurred[..., : SIDE // 2] += sharp.roll(1, -1)[..., : SIDE // 2]
    blurred[..., SIDE // 2 :] += sharp.roll(-1, -2)[..., SIDE // 2 :]
    weight = torch.rand(sharp.shape, dtype=torch.float64, generator=generator) ** 3
    cells = GridCells(sharp, (SIDE, SIDE), (1, 2), (SIZE, SIZE), (0, 0), (SIDE, SIDE), 0.01)
    fit = GridFit(sharp, blurred, weight, cells, (1, 2), SIZE)
    found = fit.solve(sharp.new_zeros(1, 1, 2, SIZE, SIZE), tie, 0.0, 12, 40)

    columns = np.stack([sharp.roll((i, j), (-2, -1)).flatten() for i in (-1, 0, 1) for j in (-1, 0, 1)], 1)
    left = (np.arange(SIDE**2) % SIDE < SIDE // 2)[:, None]
    root = weight.sqrt().flatten().numpy()
    ties = (tie * float(fit.energy)) ** 0.5 * np.hstack([np.eye(9), -np.eye(9)])
    matrix = np.vstack([np.hstack([columns * left, columns * ~left]) * root[:, None], ties])
    expected, _ = optimize.nnls(matrix, np.r_[blurred.flatten().numpy() * root, np.zeros(9)])
    np.testing.assert_allclose(found.flatten(), expected, atol=1e-4)
