"""What holds for every kernel estimator."""

import pytest
import torch

from deblur_torch import build_method, deblur
from deblur_torch.evaluation.alignment import aligned_psnr
from deblur_torch.ops.kernels import reframe
from tests.scenes import assert_is_kernel, assert_recovers, hard_images, shaken

METHODS = ["auto", "learned", "l0", "michaeli", "yu", "goldstein", "hacohen"]
each_method = pytest.mark.parametrize("name", METHODS)


def reference_for(name, image):
    return image if name.startswith("hacohen") else None


@pytest.mark.parametrize("name", [*METHODS, "michaeli_paper", "yu_paper", "hacohen_paper"])
def test_recovers_a_known_kernel(name, device):
    # The spectrum's statistics need more pixels than edges do.
    blurred, sharp, kernel = shaken("astronaut", 340 if name == "goldstein" else 170, 15, seed=1)
    reference = reference_for(name, sharp.to(device))
    quicker = {"latent_step.solver.rounds": 1} if name == "hacohen_paper" else {}
    result = deblur(
        blurred.to(device), name, "hyper_laplacian", kernel_size=19, reference=reference, **quicker
    )
    assert_is_kernel(result.kernel)
    assert_recovers(result.kernel, kernel, 0.75)
    if name in (
        "auto",
        "learned",
        "l0",
        "michaeli",
        "yu",
        "hacohen",
    ):  # the rest leave a haze, which over-sharpens
        assert aligned_psnr(result.image[0].cpu(), sharp[0], 15) > aligned_psnr(blurred[0], sharp[0], 15) + 3


@pytest.mark.parametrize("width", [0.01, 1.0, 2.0, 3.0, 5.0])
def test_no_blur_and_a_blob_would_fail_that(width):
    place = torch.arange(-9.0, 10).square()
    with pytest.raises(AssertionError):
        assert_recovers(
            (-(place[:, None] + place) / (2 * width**2)).exp(), shaken("astronaut", 170, 15, seed=1)[2], 0.75
        )


@each_method
def test_hard_images_give_a_kernel(name, device):
    method = build_method(name)
    for image in hard_images().values():
        assert_is_kernel(method(image.to(device), reference_for(name, image.to(device))))


@each_method
@pytest.mark.parametrize("size", [1, 3, 23])
def test_any_size_that_fits_is_an_upper_bound(name, size):
    image = shaken(side=23)[0]
    kernel = build_method(name, kernel_size=size)(image, reference_for(name, image))
    assert_is_kernel(kernel)
    assert max(kernel.shape[-2:]) <= size


@each_method
def test_a_batch_equals_single_runs_and_spares_the_global_generator(name, device64):
    scenes = [shaken("astronaut", 64, 7, seed=seed) for seed in (0, 1)]
    images, sharp = (
        torch.cat([scene[part] for scene in scenes]).to(device64, torch.float64) for part in (0, 1)
    )
    method, state = build_method(name, kernel_size=9), torch.get_rng_state()
    together = method(images, reference_for(name, sharp))
    for index in (0, 1):
        alone = method(images[index, None], reference_for(name, sharp[index, None]))
        assert together.dtype == alone.dtype == torch.float64
        torch.testing.assert_close(reframe(together[index, None], 9), reframe(alone, 9), atol=1e-4, rtol=0)
    assert torch.equal(state, torch.get_rng_state())


@each_method
def test_progress_only_rises(name):
    blurred, sharp, _ = shaken(side=64, size=7)
    seen = []
    build_method(name, kernel_size=9)(blurred, reference_for(name, sharp), seen.append)
    fractions = [round(progress.fraction, 6) for progress in seen]
    assert fractions == sorted(fractions) and fractions[0] >= 0 and fractions[-1] == 1


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("michaeli", {"kernel_step": "gradient"}),
        ("michaeli", {"image_step.prior.neighbours": 4, "search": "faiss"}),
        ("l0", {"kernel_step": "ridge", "kernel_step.non_negative_from": 1}),
        ("l0", {"refine": "spectral"}),
        ("l0", {"kernel_size": "auto"}),
    ],
)
def test_parts_can_be_swapped(name, settings):
    if "search" in settings:
        pytest.importorskip("faiss")
    blurred, _, kernel = shaken("astronaut", 128, 13, seed=1)
    assert_recovers(build_method(name, **{"kernel_size": 15, **settings})(blurred), kernel)
