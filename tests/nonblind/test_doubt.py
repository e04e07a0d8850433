"""What the solvers do about a kernel that is not quite right."""

import math

import pytest
import torch

from deblur_torch import build_nonblind
from deblur_torch.nonblind.robust import suppress_ringing
from deblur_torch.ops.convolution import convolve
from tests.scenes import shaken


def test_a_ripple_at_the_kernel_s_zero_goes_and_texture_stays(device):
    kernel = torch.full((1, 1, 9), 1 / 9, device=device)
    ripple = 0.5 + 0.03 * torch.sin(torch.arange(90, device=device) * (2 * math.pi / 9)).expand(1, 1, 90, 90)
    texture = shaken("astronaut", 90)[1].to(device)
    sharp, slope = torch.cat([ripple, texture]), torch.tensor(0.001, device=device)
    calm = suppress_ringing(sharp, convolve(sharp, kernel[0], "circular"), kernel, slope)
    assert (calm[0] - 0.5).abs().max() < 1e-4
    assert (calm[1] - sharp[1]).abs().max() < 1e-3


def test_doubt_adds_to_an_estimated_noise_but_does_not_multiply_it():
    solver = build_nonblind("wiener")
    for noise, growth in ((0.01, 2.7), (0.06, 1.08)):
        blurred, _, kernel = shaken(noise=noise)
        sure, unsure = (solver.noise_in(blurred, kernel, None, torch.tensor([c])) for c in (1.0, 0.0))
        assert sure == solver.noise_in(blurred, kernel)
        assert float(unsure / sure) == pytest.approx(growth, rel=0.1)
    assert solver.noise_in(blurred, kernel, 0.02, torch.zeros(1)) == 0.02
