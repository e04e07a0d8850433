import numpy as np
import pytest
import torch
from scipy import signal

from deblur_torch import build_method
from deblur_torch.evaluation.metrics import kernel_similarity
from deblur_torch.methods.goldstein.slices import assemble
from deblur_torch.methods.goldstein.whitening import autocorrelation, derivative_correlations
from deblur_torch.ops import Projection
from deblur_torch.ops.kernels import centroid, prune
from deblur_torch.simulate import camera_shake, sample_photo, shake
from tests.scenes import assert_recovers

QUICK = {"starts": 2, "rounds": 2, "retrieval.steps": 5, "retrieval.reduction_steps": 2}
VARIANTS = [
    {"name": "goldstein"},
    {"name": "goldstein_paper"},
    {"name": "goldstein", "spectrum": "isotropic"},
]


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def hook():
    """A kernel far from its own mirror image."""
    kernel = torch.zeros(11, 11)
    kernel[1:10, 2], kernel[9, 2:10] = 1, torch.linspace(1, 3, 8)
    kernel = torch.from_numpy(signal.convolve2d(kernel, np.outer([1, 4, 1], [1, 4, 1]), "same")).float()
    return kernel / kernel.sum()


def magnitude_of(kernel, grid):
    return torch.fft.rfft2(kernel, s=(grid, grid)).abs()


@pytest.fixture(scope="module")
def shaken():
    return shake(sample_photo("camera"), hook(), 0.005, seeded())[0][None]


@pytest.mark.parametrize("mirrored", [False, True])
def test_it_finds_a_kernel_the_right_way_round(mirrored, device):
    truth = hook().flip(0, 1) if mirrored else hook()
    image = shake(sample_photo("astronaut"), truth, 0.005, seeded())[0][None]
    estimate = build_method("goldstein", kernel_size=21, noise=0.005).estimate(image.to(device))
    kernel = estimate.kernel[0].cpu()
    assert_recovers(kernel, truth)
    assert kernel_similarity(kernel, truth) > max(0.85, kernel_similarity(kernel.flip(0, 1), truth) + 0.1)
    assert not estimate.warnings


def test_the_choice_prefers_the_true_kernel(shaken):
    truth = hook()
    candidates = torch.stack([truth.flip(0, 1), truth.T, truth, torch.ones(11, 11) / 121])[None]
    choose = build_method("goldstein").choice(shaken, torch.full((1, 1, 1, 1), 0.005), 11)
    assert torch.equal(choose(candidates)[0], truth)


def test_a_scale_for_each_direction_beats_isotropic_whitening():
    """On a field that obeys Eq. 8, with far more power in some directions than in others."""
    rows, columns = torch.fft.fftfreq(512)[:, None], torch.fft.rfftfreq(512)
    scale = 1 + 20 * torch.atan2(rows, columns).sin() ** 8
    amplitude = (scale / (rows**2 + columns**2).clamp_min(512**-2)).sqrt()
    field = torch.fft.irfft2(torch.fft.rfft2(torch.randn(1, 512, 512, generator=seeded())) * amplitude)
    image = shake(0.5 + 0.1 * field / field.std(), hook(), 0.0, seeded())[0][None]
    errors = []
    for settings in ({"spectrum.residue_exponent": None}, {"spectrum": "isotropic"}):
        spectrum = build_method("goldstein", **settings).spectrum
        found = spectrum(image, torch.zeros(1, 1, 1, 1), 15, 32)(hook()[None])[0, 0]
        errors.append((found - magnitude_of(hook(), 32)).norm() / magnitude_of(hook(), 32).norm())
    assert errors[0] < min(0.3, 0.7 * errors[1])


def test_slices_assemble_into_the_power_spectrum():
    kernel, slopes = camera_shake(15, seeded()), torch.arange(-48, 48) / 48
    profiles = Projection()(autocorrelation(kernel, (14, 14))[None, None], slopes)[:, 0]
    errors = (assemble(profiles, slopes, 32)[0] - magnitude_of(kernel, 32).square()).abs()
    assert errors.max() < 0.05  # from rounding the shears, which the axes and the diagonal are spared
    assert max(errors[0].max(), errors[:, 0].max(), errors.diagonal().max()) < 1e-5


def test_autocorrelation_does_not_wrap():
    image = torch.rand(6, 9, generator=seeded())
    expected = np.pad(signal.correlate2d(image, image)[:, 4:-4], ((2, 2), (0, 0)))
    np.testing.assert_allclose(autocorrelation(image, (7, 4)), expected, atol=1e-4)


def test_the_nine_taps_differentiate():
    ramp = (0.002 * torch.arange(64.0) + 0.001 * torch.arange(64.0)[:, None])[None, None]
    energies = derivative_correlations(ramp, torch.zeros(1, 1, 1, 1), 8, False)[0, :, 8, 8]
    np.testing.assert_allclose(energies.sqrt(), [0.002, 0.001], rtol=1e-3)


def test_known_noise_is_taken_out():
    noise = 0.02 * torch.randn(1, 1, 256, 256, generator=seeded())
    kept, removed = (
        derivative_correlations(noise, torch.full((1, 1, 1, 1), level), 8, True) for level in (0.0, 0.02)
    )
    assert removed.abs().max() < 0.05 * kept.abs().max()


def test_a_small_image_draws_a_warning(shaken):
    (warning,) = build_method("goldstein", decision=None, **QUICK).estimate(shaken[..., :200, :255]).warnings
    assert "255×200" in warning and "512×512" in warning


def test_a_small_window_draws_the_warning_too(shaken):
    assert build_method("goldstein", window=128, decision=None, **QUICK).estimate(shaken).warnings


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("shape", "size"), [((16, 16), 15), ((16, 16), 3), ((16, 300), 9), ((90, 41), 41)])
def test_awkward_shapes_give_a_kernel(variant, shape, size):
    image = torch.rand(1, 1, *shape, generator=seeded(), dtype=torch.float64)
    kernel = build_method(**variant, kernel_size=size, **QUICK)(image)
    assert kernel.shape == (1, size, size) and kernel.dtype == torch.float64
    assert kernel.min() >= 0 and float(kernel.sum()) == pytest.approx(1)


@pytest.mark.parametrize("level", [0.0, 0.4])
def test_a_flat_image_gives_no_blur(level):
    assert build_method("goldstein", kernel_size=9)(torch.full((1, 1, 48, 48), level))[0, 4, 4] > 0.99


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_batch_equals_single_runs(variant, shaken):
    images = torch.cat([shaken[..., 100:228, 100:260], shaken[..., 200:328, 200:360]])
    method = build_method(**variant, kernel_size=13, **QUICK)
    torch.testing.assert_close(method(images), torch.cat([method(image[None]) for image in images]))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("starts", 0),
        ("oversampling", 1.0),
        ("spectrum.baseline", "middle"),
        ("spectrum.slopes", 0),
        ("spectrum.residue_exponent", 0.5),
        ("choice.prior_weight", 0),
    ],
)
def test_bad_settings_are_named(key, value):
    with pytest.raises(ValueError, match=key.split(".")[-1]):
        build_method("goldstein", **{key: value})


def test_the_papers_preset_leaves_its_parts_free_to_swap():
    method = build_method("goldstein_paper", retrieval="error_reduction", spectrum="isotropic")
    assert (method.retrieval.steps, method.spectrum.whitening, method.starts) == (0, "root_laplacian", 30)


def test_an_unpruned_kernel_is_centred(shaken):
    kernel = build_method("goldstein", kernel_size=41, starts=4, least_tap=0.0, least_island=0.0)(shaken)
    assert centroid(prune(kernel, 0.1, 0.02)).abs().max() < 1.5
