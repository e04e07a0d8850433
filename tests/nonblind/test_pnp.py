"""Denoisers as priors."""

import pytest
import torch
from scipy import ndimage
from torch import nn
from torch.multiprocessing.reductions import StorageWeakRef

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


@pytest.mark.on_host
def test_the_user_s_own_module_is_called_and_gets_the_gradient():
    class Shrink(nn.Module):
        def __init__(self):
            super().__init__()
            self.share, self.sigmas = nn.Parameter(torch.tensor(0.9)), []

        def forward(self, x, sigma):
            self.sigmas.append(float(sigma))
            return self.share * x

    (blurred, _, kernel), denoiser = shaken(side=48), Shrink()
    restored = deconvolve(blurred, kernel, "pnp", denoiser=denoiser, noise=0.01)
    assert denoiser.sigmas == sorted(denoiser.sigmas, reverse=True)
    assert denoiser.sigmas[0] > 0.05 > denoiser.sigmas[-1]
    restored.mean().backward()
    assert denoiser.share.grad > 0


class Wide(nn.Sequential):
    def __init__(self):
        super().__init__(nn.Conv2d(1, 16, 1), nn.Tanh(), nn.Conv2d(16, 1, 1))
        self.activations, self.modes = [], set()

    def forward(self, x, sigma):
        hidden = self[1](self[0](x))
        self.activations.append(StorageWeakRef(hidden.untyped_storage()))
        self.modes.add(torch.is_grad_enabled())
        return x + sigma * self[2](hidden)


@pytest.mark.on_host
def test_no_activation_is_kept_and_the_gradient_is_right():
    blurred, _, kernel = shaken(side=24)
    denoiser = Wide().double()
    solver, bias = build_nonblind("pnp", denoiser=denoiser, noise=0.01, rounds=2), denoiser[0].bias
    loss = deconvolve(blurred.double(), kernel, solver).square().sum()
    assert [storage.expired() for storage in denoiser.activations] == [True, True]
    loss.backward()
    with torch.no_grad():
        bias += 1e-6
        slope = (deconvolve(blurred.double(), kernel, solver).square().sum() - loss) / 1e-6
    assert float(slope) == pytest.approx(float(bias.grad.sum()), rel=1e-3)


@pytest.mark.on_host
@pytest.mark.parametrize("form", [lambda x: x[0, 0].numpy(), lambda x: (255 * x).byte()])
def test_autograd_is_off_where_the_result_can_have_no_gradient(form):
    (blurred, _, kernel), denoiser = shaken(side=24), Wide()
    deconvolve(form(blurred), kernel, "pnp", denoiser=denoiser)
    assert denoiser.modes == {False}


@pytest.mark.parametrize("channels", [1, 3])
def test_a_denoiser_of_fixed_channels_serves_the_other_number(channels):
    """A shrinkage that is the ideal denoiser for white Gaussian signals, in luminance for colour."""

    def ideal(x, sigma):
        assert x.shape[1] == channels
        return x / (1 + 100 * sigma**2 / channels)

    blurred, _, kernel = shaken("astronaut", 32, colour=channels == 1)
    expected = deconvolve(blurred, kernel, "pnp", denoiser=lambda x, sigma: x / (1 + 100 * sigma**2))
    torch.testing.assert_close(
        deconvolve(blurred, kernel, "pnp", denoiser=ideal, channels=channels), expected
    )


@pytest.mark.parametrize("denoiser", [3, "bm4d", lambda x, sigma: x[..., 1:]])
def test_what_is_no_denoiser_is_named(denoiser):
    blurred, _, kernel = shaken(side=48)
    with pytest.raises((TypeError, ValueError), match="denoiser"):
        deconvolve(blurred, kernel, "pnp", denoiser=denoiser)
