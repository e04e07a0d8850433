import numpy as np
import pytest
import torch
from torch.nn import functional as F

from deblur_torch.solvers.sparse_coding import matching_pursuit


def textbook_pursuit(signal, dictionary, sparsity):
    chosen, residual = [], signal
    for _ in range(sparsity):
        chosen.append(int(np.abs(dictionary @ residual).argmax()))
        weights = np.linalg.lstsq(dictionary[chosen].T, signal, rcond=None)[0]
        residual = signal - weights @ dictionary[chosen]
    return chosen, weights, residual


@pytest.mark.parametrize("sparsity", [1, 4])
def test_equals_a_least_squares_solve_at_every_step(device, sparsity):
    generator = torch.Generator().manual_seed(0)
    dictionary = F.normalize(torch.randn(2, 100, 25, generator=generator), dim=-1)
    signals = torch.randn(2, 3000, 25, generator=generator)  # more than one chunk
    code = matching_pursuit(signals.to(device), dictionary.to(device), sparsity)
    for item in range(2):
        for row in range(0, 3000, 111):
            atoms, weights, residual = textbook_pursuit(
                signals[item, row].numpy(), dictionary[item].numpy(), sparsity
            )
            assert code.atoms[item, row].tolist() == atoms
            np.testing.assert_allclose(code.weights[item, row].cpu(), weights, atol=1e-4)
            np.testing.assert_allclose(code.residual[item, row].cpu(), residual, atol=1e-4)


def test_repeated_and_empty_atoms_get_no_weight(device):
    dictionary = torch.tensor([[[1.0, 0, 0], [1, 0, 0], [0, 0, 0]]], device=device)
    signals = torch.tensor([[[2.0, 0, 5], [0, 0, 0]]], device=device)
    code = matching_pursuit(signals, dictionary, 3)
    assert code.weights.tolist() == [[[2, 0, 0], [0, 0, 0]]]
    assert code.residual.tolist() == [[[0, 0, 5], [0, 0, 0]]]
