"""Photon counts, point sources and clipped lamps."""

import numpy as np
import pytest
import torch
from scipy import ndimage
from skimage.restoration import richardson_lucy

from deblur_torch import deblur, deconvolve
from deblur_torch.nonblind.sky import Sky
from deblur_torch.ops.convolution import convolve
from deblur_torch.ops.spots import disc_kernel
from tests.scenes import psnr, shaken


def test_one_step_is_scikit_image_s():
    blurred, _, kernel = shaken(side=64)
    # scikit-image starts from a plain grey, so its first step gives Kᵀy and no more.
    image = blurred[0, 0].numpy()
    theirs = richardson_lucy(image / ndimage.convolve(image, kernel), kernel.numpy(), 1, clip=False) * image
    ours = deconvolve(blurred, kernel, "richardson_lucy", iterations=1, prior_weight=1e-12)[0, 0]
    np.testing.assert_allclose(ours[16:-16, 16:-16], theirs[16:-16, 16:-16], atol=1e-4)


def test_photon_counts_are_restored_and_stay_positive():
    _, sharp, kernel = shaken("astronaut", 128, 11)
    light = convolve(sharp, kernel, "circular").clamp_min(0)
    counts = torch.poisson(3000 * light, torch.Generator().manual_seed(0)) / 3000
    result, inner = deconvolve(counts, kernel, "richardson_lucy"), (..., slice(12, -12), slice(12, -12))
    assert result.min() >= 0 and psnr(result[inner], sharp[inner]) > psnr(counts[inner], sharp[inner]) + 4


@pytest.mark.parametrize("name", ["auto", "richardson_lucy"])
def test_stars_get_no_dark_rings(name):
    generator, sky = torch.Generator().manual_seed(0), torch.full((1, 1, 160, 160), 0.05)
    sky[..., 30::50, 25::55] = 20.0
    kernel = disc_kernel(torch.tensor([3.0]), 11, 4.0)[0]
    photo = convolve(sky, kernel, "circular") + 0.002 * torch.randn(sky.shape, generator=generator)
    result = deconvolve(photo, kernel, name)
    assert result.min() > 0.044 and result.max() > 1.5 * photo.max()


def test_a_photo_is_no_star_field():
    assert Sky.under(torch.cat([shaken()[0], shaken("astronaut")[0]])).starry.max() == 0


def test_a_clipped_trail_collapses_to_its_lamp():
    _, sharp, kernel = shaken(side=128, size=21)
    scene = 0.05 + 0.15 * sharp
    scene[..., 62:65, 62:65] = 30.0
    photo = convolve(scene, kernel, "circular").clamp(0, 1)
    errors = {
        name: (deconvolve(photo, kernel, name, noise=0.003).clamp(0, 1) - scene.clamp(0, 1)).square().mean()
        for name in ("clipped", "richardson_lucy")
    }
    assert errors["clipped"] < min(errors["richardson_lucy"], (photo - scene.clamp(0, 1)).square().mean()) / 2


def test_a_star_field_keeps_each_star_s_flux():
    generator, stars = torch.Generator().manual_seed(0), torch.full((1, 1, 128, 128), 200.0)
    fluxes = torch.tensor([[2e4, 8e5], [1e5, 3e5]])
    stars[..., 32::64, 32::64] += fluxes
    kernel = disc_kernel(torch.tensor([3.0]), 15, 6.0)[0]
    result = deblur(torch.poisson(convolve(stars, kernel, "circular"), generator), kernel=kernel)
    sums = (result.image[0, 0] - 200).unfold(0, 64, 64).unfold(1, 64, 64)[..., 27:38, 27:38].sum((2, 3))
    torch.testing.assert_close(sums, fluxes, rtol=0.04, atol=0)
    assert result.image.min() > 200 - 1.5 * 200**0.5 and "richardson_lucy" in result.solver


def test_a_lamp_far_above_white_leaves_no_halo():
    _, sharp, kernel = shaken("astronaut", 128, 13)
    scene, far = sharp.clone(), torch.ones(128, 128, dtype=torch.bool)
    scene[..., 62:66, 62:66], far[60:68, 60:68] = 60.0, False
    noise = 0.003 * torch.randn(sharp.shape, generator=torch.Generator().manual_seed(0))
    plain, lit = (deconvolve(convolve(own, kernel, "circular") + noise, kernel) for own in (sharp, scene))
    assert psnr(lit[..., far], sharp[..., far]) > psnr(plain[..., far], sharp[..., far]) - 1.5
    assert float(lit[..., ~far].sum()) == pytest.approx(float(scene[..., ~far].sum()), rel=0.02)
