import numpy as np
import pytest
import torch

from deblur_torch import config
from deblur_torch.evaluation.metrics import kernel_similarity
from deblur_torch.ops import RAAR
from deblur_torch.simulate import camera_shake

PAPER = {"steps": 300, "attraction": 0.95, "first_beta": 0.75, "last_beta": 1.0, "reduction_steps": 0}


def problem(size, grid, starts, seed=0):
    generator = torch.Generator().manual_seed(seed)
    kernel = camera_shake(size, generator)
    phase = 2 * torch.pi * torch.rand(1, starts, grid, grid // 2 + 1, generator=generator)
    return kernel, torch.fft.rfft2(kernel, s=(grid, grid)).abs()[None, None], phase


def similarities(found, truth):
    return np.array(
        [max(kernel_similarity(k, truth) for k in (one, one.flip(0, 1))) for one in found[0].cpu()]
    )


@pytest.mark.parametrize(("seed", "grid"), [(0, 32), (1, 32), (2, 33)])
def test_an_exact_spectrum_gives_the_kernel_up_to_shift_and_mirror(seed, grid, device):
    kernel, magnitude, phase = problem(15, grid, 12, seed)
    found = RAAR(**PAPER)(magnitude.to(device), phase.to(device), 15)
    assert similarities(found, kernel).max() > 0.99


def test_it_escapes_minima_where_error_reduction_stalls():
    kernel, magnitude, phase = problem(21, 48, 16)
    reduction = RAAR(**PAPER | {"steps": 0, "attraction": 1.0, "reduction_steps": 300})
    ours, theirs = (similarities(each(magnitude, phase, 21), kernel) for each in (RAAR(**PAPER), reduction))
    assert ours.mean() > theirs.mean()


def test_the_steps_are_those_of_algorithm_2():
    _, magnitude, phase = problem(7, 16, 1)
    magnitude, phase = magnitude.double(), phase.double()
    p, outside = magnitude[0, 0].numpy(), np.pad(np.zeros((7, 7), bool), (0, 9), constant_values=True)
    g = np.fft.irfft2(p * np.exp(1j * phase[0, 0].numpy()))
    for m in range(1, 13):
        spectrum = np.fft.rfft2(g)
        g2 = np.fft.irfft2((0.95 * p + 0.05 * abs(spectrum)) * np.exp(1j * np.angle(spectrum)))
        beta = 0.75 + 0.25 * (1 - np.exp(-((m / 7) ** 3)))
        g = np.where((2 * g2 - g < 0) | outside, beta * g + (1 - 2 * beta) * g2, g2)
    found = RAAR(**PAPER | {"steps": 12})(magnitude, phase, 7)
    np.testing.assert_allclose(found[0, 0], g2[:7, :7].clip(0), atol=1e-9)


def test_gradients_match_finite_differences():
    generator = torch.Generator().manual_seed(0)
    magnitude, phase = (torch.rand(1, n, 6, 4, generator=generator).double().add(0.1) for n in (1, 2))
    retrieve = RAAR(**PAPER | {"steps": 3, "reduction_steps": 1})
    assert torch.autograd.gradcheck(retrieve, (magnitude.requires_grad_(), phase.requires_grad_(), 3))


def test_a_zero_spectrum_gives_zeros():
    _, magnitude, phase = problem(7, 16, 2)
    assert not RAAR(**PAPER)(0 * magnitude, phase, 7).any()


@pytest.mark.parametrize("settings", [{"steps": 0}, {"attraction": 1.5}, {"first_beta": 0}, {"steps": 2.5}])
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        RAAR(**PAPER | settings)


def test_bad_shapes_are_named():
    _, magnitude, phase = problem(7, 16, 2)
    with pytest.raises(ValueError, match="magnitudes"):
        RAAR(**PAPER)(torch.ones(1, 1, 16, 16), phase, 7)
    with pytest.raises(ValueError, match="phases"):
        RAAR(**PAPER)(magnitude, phase[0], 7)
    with pytest.raises(ValueError, match="does not fit"):
        RAAR(**PAPER)(magnitude, phase, 17)


@pytest.mark.parametrize("seed", [0, 1])
def test_at_the_shipped_steps_the_gradient_follows_the_minimum(seed):
    """Towards another kernel's magnitude, by a step that is large enough to see past the search's chaos."""
    retrieve = config.build(config.compose("method", "goldstein").retrieval)
    kernel, magnitude, phase = (part.double() for part in problem(9, 20, 12, seed))
    other = kernel * (0.5 + torch.rand(9, 9, generator=torch.Generator().manual_seed(0)))
    change = torch.fft.rfft2(other / other.sum(), s=(20, 20)).abs() - magnitude

    def energies(values):  # which no shift or mirror changes
        return retrieve(values, phase, 9).square().sum((2, 3))[0]

    slopes = torch.autograd.functional.jvp(energies, magnitude, change)[1]
    differences = (energies(magnitude + 0.1 * change) - energies(magnitude - 0.1 * change)) / 0.2
    assert float(slopes.median()) == pytest.approx(float(differences.median()), rel=0.15)
    assert slopes.abs().max() < 3 * differences.median().abs()
