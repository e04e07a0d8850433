"""The adapters, against the real library."""

import pytest
import torch

from deblur_torch import deconvolve
from deblur_torch.blur import Rotation
from tests.scenes import assert_recovers, psnr, shaken

deepinv = pytest.importorskip("deepinv")
from deblur_torch.interop.deepinv import (  # noqa: E402
    BlindModel,
    BlurPhysics,
    KernelModel,
    Solver,
    product_convolution,
)

pytestmark = pytest.mark.on_host
INNER = (..., slice(12, -12), slice(12, -12))


def rolling(shape):
    turns = torch.linspace(-1, 1, 9)[:, None] * torch.tensor([0.01, 0.02, 0.05])
    return Rotation(torch.full((1, 9), 1 / 9), turns, 120.0, shape)


def test_our_blur_is_their_blur():
    _, sharp, kernel = shaken(side=64)
    theirs = deepinv.physics.Blur(kernel[None, None], padding="constant")
    torch.testing.assert_close(BlurPhysics(kernel[None, None])(sharp), theirs(sharp))


def test_their_optimiser_undoes_our_rotation():
    sharp = shaken(side=96)[1]
    physics = BlurPhysics(rolling((96, 96)), max_iter=15)
    assert abs(physics.adjointness_test(sharp)) < 0.02
    blurred = physics(sharp)
    assert psnr(physics.A_dagger(blurred)[INNER], sharp[INNER]) > psnr(blurred[INNER], sharp[INNER]) + 3
    assert psnr(Solver("sparse")(blurred, physics)[INNER], sharp[INNER]) > psnr(blurred[INNER], sharp[INNER])


@pytest.mark.parametrize("padding", ["valid", "circular", "fft"])
@pytest.mark.parametrize("layout", ["odd", "even", "colours"])
def test_our_solver_takes_their_physics(padding, layout):
    _, sharp, kernel = shaken("astronaut", 80, colour=True)
    filters = {
        "odd": kernel[None, None],
        "even": torch.nn.functional.pad(kernel, (1, 0, 0, 1))[None, None],
        "colours": torch.stack([kernel, kernel.T, kernel.flip(0)])[None],
    }[layout]
    noise = deepinv.physics.GaussianNoise(0.003, rng=torch.Generator().manual_seed(0))
    if padding == "fft":
        physics = deepinv.physics.BlurFFT(sharp.shape[1:], filters, noise_model=noise)
    else:
        physics = deepinv.physics.Blur(filters, padding, noise_model=noise)
    assert psnr(Solver("hyper_laplacian")(physics(sharp), physics)[INNER], sharp[INNER]) > 30


def test_other_physics_is_refused():
    with pytest.raises(TypeError, match="BlurPhysics"):
        Solver("wiener")(torch.rand(1, 1, 16, 16), deepinv.physics.Denoising())


def test_our_estimators_are_their_models():
    blurred, _, kernel = shaken("astronaut", 128, 9)
    found = KernelModel("l0", kernel_size=13)(blurred)
    assert_recovers(found["filters"][:, 0, 0], kernel)
    restored = BlindModel("l0", "hyper_laplacian", kernel_size=13)(blurred, None)
    physics = deepinv.physics.SpaceVaryingBlur(**found, padding="circular", mask_first=False)
    assert psnr(physics(restored)[INNER], blurred[INNER]) > 38 > psnr(restored, blurred)


def test_a_varying_blur_is_their_product_convolution():
    sharp, blur = shaken(side=96)[1], rolling((96, 96))
    theirs = deepinv.physics.SpaceVaryingBlur(
        **product_convolution(blur, sharp), padding="circular", mask_first=False
    )
    assert psnr(theirs(sharp)[INNER], blur(sharp)[INNER]) > 50


def test_their_denoiser_and_their_filters_go_into_our_solver():
    blurred, sharp, kernel = shaken(side=96, noise=0.01)
    result = deconvolve(blurred, kernel[None, None], "pnp", denoiser=deepinv.models.MedianFilter(3))
    assert psnr(result, sharp) > psnr(blurred, sharp) + 2
