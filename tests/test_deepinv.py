"""The adapters, against the real library."""

import pytest
import torch

from deblur_torch import build_method, deconvolve
from deblur_torch.blur import Flow, Rotation
from tests.scenes import assert_recovers, psnr, shaken

deepinv = pytest.importorskip("deepinv")
from deblur_torch.interop.deepinv import (  # noqa: E402
    BlindModel,
    BlurPhysics,
    KernelModel,
    Solver,
    as_field,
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


def test_a_generator_s_filters_replace_the_blur():
    sharp, generator = (
        shaken(side=32)[1].repeat(2, 1, 1, 1),
        deepinv.physics.generator.MotionBlurGenerator((9, 9)),
    )
    ours, theirs = BlurPhysics(rolling((32, 32))), deepinv.physics.Blur(padding="constant")
    first, second, third = (generator.step(2, seed=seed) for seed in range(3))
    torch.testing.assert_close(ours(sharp, **first), theirs(sharp, **first))
    ours.update(**second), theirs.update(**second)
    torch.testing.assert_close(ours(sharp), theirs(sharp))
    torch.testing.assert_close(ours.A_adjoint(sharp, **third), theirs.A_adjoint(sharp, **third))
    torch.testing.assert_close(Solver("wiener")(sharp, ours), Solver("wiener")(sharp, theirs))
    assert torch.equal(ours.blur.kernel, third["filter"][:, 0])
    assert torch.equal(ours(sharp, blur=rolling((32, 32))), rolling((32, 32))(sharp))
    with pytest.raises(ValueError, match="SpaceVaryingBlur"):
        ours.update(**product_convolution(ours.blur, sharp))


def test_a_filter_for_each_channel_is_not_taken_for_a_grid_in_silence(recwarn):
    _, sharp, kernel = shaken("astronaut", 48, colour=True)
    filters = torch.stack([kernel, kernel.T, kernel.flip(0)])[None]
    ours, theirs = BlurPhysics(filters), deepinv.physics.Blur(filters, "constant")
    torch.testing.assert_close(ours(sharp), theirs(sharp))
    torch.testing.assert_close(Solver("wiener")(sharp, ours), Solver("wiener")(sharp, theirs))
    grid = deconvolve(sharp, filters[None], "wiener")
    assert not [note for note in recwarn if "grid" in str(note.message)]
    with pytest.warns(UserWarning, match="1×3 grid over the frame.*for each channel"):
        assert torch.equal(deconvolve(sharp, filters, "wiener"), grid)


def test_the_user_s_network_stays_on_its_device():
    network = deepinv.models.DnCNN(depth=3, nf=4, pretrained=None).to("meta")
    step = build_method("l0").image_step
    step.network = network
    Solver("pnp", denoiser=network), BlindModel("l0", image_step=step), KernelModel("l0", image_step=step)
    assert all(weight.is_meta for weight in network.parameters())


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("name", ["DRUNet", "DnCNN"])
def test_their_networks_take_grey_or_colour_in_either_precision(name, channels):
    sizes = {"nc": (4, 4, 4, 4), "nb": 1} if name == "DRUNet" else {"depth": 3, "nf": 4}
    network, seen = getattr(deepinv.models, name)(channels, channels, pretrained=None, **sizes), set()
    network.register_forward_pre_hook(lambda _, given: seen.add((given[0].shape[1], given[0].dtype)))
    for colour in (False, True):
        blurred, _, kernel = shaken("astronaut", 24, colour=colour)
        single, double = (
            deconvolve(image, kernel, "pnp", denoiser=network, rounds=2)
            for image in (blurred, blurred.double())
        )
        torch.testing.assert_close(single.double(), double, atol=1e-3, rtol=0)
    assert seen == {(channels, torch.float32)}


@pytest.mark.parametrize("mask_first", [False, True])
@pytest.mark.parametrize("padding", ["valid", "circular"])
def test_their_space_varying_blur_is_a_field(padding, mask_first):
    _, sharp, kernel = shaken(side=56)
    side = 48 if padding == "valid" and not mask_first else 56
    left = torch.linspace(0, 1, side).expand(side, side)
    filters, multipliers = (torch.stack(pair)[None, None] for pair in ((kernel, kernel.T), (left, 1 - left)))
    theirs = deepinv.physics.SpaceVaryingBlur(filters, multipliers, padding, mask_first=mask_first)
    blurred, field = theirs(sharp), as_field(theirs)
    inner = blurred if padding == "valid" else blurred[..., 4:-4, 4:-4]
    torch.testing.assert_close(field(sharp)[..., 4:-4, 4:-4], inner)
    assert psnr(Solver("hyper_laplacian")(blurred, theirs)[INNER], sharp[INNER]) > 29


def test_a_flow_is_their_product_convolution():
    sharp, flow = shaken(side=40)[1], Flow(torch.linspace(0, 6, 40).expand(1, 2, 40, 40))
    parts = product_convolution(flow, sharp)
    theirs = deepinv.physics.SpaceVaryingBlur(**parts, padding="circular", mask_first=False)
    assert psnr(theirs(sharp)[INNER], flow(sharp)[INNER]) > 50
