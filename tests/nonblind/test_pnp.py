"""Denoisers as priors."""

import pytest
import torch
from scipy import ndimage
from torch import nn

from deblur_torch import build_nonblind, deconvolve
from tests.scenes import psnr, shaken


@pytest.mark.parametrize("name", ["mixture", "network"])
@pytest.mark.parametrize("colour", [False, True])
def test_ours_denoise_and_deconvolve(name, colour):
    blurred, sharp, kernel = shaken("astronaut", 64, noise=0.01, colour=colour)
    solver = build_nonblind("pnp", denoiser=name)
    noisy = sharp + 0.05 * torch.randn(sharp.shape, generator=torch.Generator().manual_seed(0))
    assert psnr(solver.denoiser(noisy, 0.05), sharp) > psnr(noisy, sharp) + 4
    assert psnr(deconvolve(blurred, kernel, solver), sharp) > psnr(
        deconvolve(blurred, kernel, "wiener"), sharp
    )


@pytest.mark.on_host
def test_a_plain_function_is_a_denoiser():
    blurred, sharp, kernel = shaken(side=64)

    def smooth(x, sigma):
        return torch.from_numpy(ndimage.gaussian_filter(x.numpy(), (0, 0, *[0.4 + 5 * float(sigma)] * 2)))

    assert psnr(deconvolve(blurred, kernel, "pnp", denoiser=smooth), sharp) > psnr(blurred, sharp) + 3


def test_the_user_s_own_module_is_called_and_gets_the_gradient():
    class Shrink(nn.Module):
        def __init__(self):
            super().__init__()
            self.share, self.sigmas = nn.Parameter(torch.tensor(0.9)), []

        def forward(self, x, sigma):
            self.sigmas.append(float(sigma))
            return self.share * x

    (blurred, _, kernel), denoiser = shaken(side=48), Shrink()
    deconvolve(blurred, kernel, "pnp", denoiser=denoiser, noise=0.01).mean().backward()
    assert denoiser.share.grad > 0 and denoiser.sigmas == sorted(denoiser.sigmas, reverse=True)
    assert denoiser.sigmas[0] > 0.05 > denoiser.sigmas[-1]


@pytest.mark.parametrize("denoiser", [3, "bm4d", lambda x, sigma: x[..., 1:]])
def test_what_is_no_denoiser_is_named(denoiser):
    blurred, _, kernel = shaken(side=48)
    with pytest.raises((TypeError, ValueError), match="denoiser"):
        deconvolve(blurred, kernel, "pnp", denoiser=denoiser)
