import numpy as np
import pytest
import torch
from safetensors.torch import save_file
from scipy.stats import multivariate_normal

from deblur_torch.io.weights import load_mixture, save_mixture
from deblur_torch.priors.mixture import PatchMixture
from deblur_torch.priors.mixture_training import MixtureFit
from deblur_torch.priors.patch_denoiser import denoise_patches
from deblur_torch.priors.spectrum import SpectrumModel
from tests.scenes import shaken


def toy():
    factors = torch.randn(3, 9, 9, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    factors = (factors - factors.mean(1, keepdim=True)) * torch.tensor([0.1, 1.0, 8.0])[:, None, None]
    return torch.tensor([0.5, 0.3, 0.2], dtype=torch.float64), factors


def draw(weights, factors, count, generator):
    labels = torch.multinomial(weights, count, True, generator=generator)
    return (factors[labels] @ torch.randn(count, 9, 1, generator=generator, dtype=torch.float64))[..., 0]


def test_denoising_is_the_likeliest_component_s_wiener_filter():
    weights, factors = toy()
    covariances, patches = factors @ factors.mT, draw(weights, factors, 200, torch.Generator().manual_seed(1))
    noisy = covariances + 0.3 * torch.eye(9)
    best = np.argmax(
        [
            np.log(w) + multivariate_normal(cov=c).logpdf(patches)
            for w, c in zip(weights.tolist(), noisy, strict=True)
        ],
        0,
    )
    expected = covariances[best] @ torch.linalg.solve(noisy[best], patches[..., None])
    found = PatchMixture(weights, covariances).denoise(
        patches[None], torch.full((1, 1, 1), 0.3, dtype=torch.float64)
    )
    torch.testing.assert_close(found[0], expected[..., 0], atol=1e-5, rtol=1e-5)


def test_training_recovers_a_known_mixture():
    (weights, factors), generator = toy(), torch.Generator().manual_seed(1)
    fit = MixtureFit.seeded(draw(weights, factors, 3000, generator), 3)
    for step in range(40):
        fit.update(draw(weights, factors, 3000, generator), step / 40)
    found, covariances = fit.weights, fit.covariances
    order = covariances.norm(dim=(1, 2)).argsort()
    torch.testing.assert_close(found[order], weights, atol=0.03, rtol=0)
    assert (
        (covariances[order] - factors @ factors.mT).norm(dim=(1, 2))
        < 0.15 * (factors @ factors.mT).norm(dim=(1, 2))
    ).all()


def test_weights_survive_the_file(tmp_path):
    weights, factors = toy()
    save_mixture(tmp_path / "m.safetensors", weights, factors @ factors.mT)
    loaded = load_mixture(tmp_path / "m.safetensors")
    covariances = (loaded.axes * loaded.variances[:, None]) @ loaded.axes.mT
    assert (
        (covariances - factors @ factors.mT).norm(dim=(1, 2)) < 0.003 * covariances.norm(dim=(1, 2))
    ).all()


def test_bad_weight_files_are_refused(tmp_path):
    torch.save({"weights": torch.ones(1)}, tmp_path / "pickle")
    save_file({"weights": torch.ones(1)}, tmp_path / "later", {"format_version": "2"})
    with pytest.raises(ValueError, match="not a patch mixture"):
        load_mixture(tmp_path / "pickle")
    with pytest.raises(ValueError, match="format version 2"):
        load_mixture(tmp_path / "later")


@pytest.mark.parametrize("stride", [1, 4, 6])
def test_with_no_noise_an_image_comes_back_whole(stride, monkeypatch):
    monkeypatch.setattr("deblur_torch.priors.patch_denoiser._PATCHES_AT_ONCE", 20)
    image = shaken(side=30)[0].expand(2, 2, -1, -1)
    for turn in range(3):
        result = denoise_patches(
            load_mixture("mixture_small"), image, torch.full((2, 1, 1, 1), 1e-6), stride, None, turn
        )
        torch.testing.assert_close(result, image, atol=1e-3, rtol=0)


def test_the_spectrum_prefers_the_true_kernel_to_no_blur_and_to_a_wrong_one():
    blurred, _, kernel = shaken(side=256, size=15)
    delta = torch.nn.functional.pad(torch.ones(1, 1), (7,) * 4)
    model = SpectrumModel(blurred, torch.full((1, 1, 1, 1), 0.005), 64, (0.04, 0.5))
    true, *others = model.misfit(torch.stack([kernel, delta, kernel.T])[None])[0].tolist()
    assert true < 0.7 * min(others)
