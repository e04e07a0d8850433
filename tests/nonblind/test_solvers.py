import pytest
import torch
from scipy import ndimage

from deblur_torch import build_nonblind, deblur, deconvolve
from deblur_torch.nonblind.tiling import spans
from deblur_torch.ops.convolution import convolve
from tests.scenes import hard_images, psnr, shaken

SOLVERS = ["wiener", "hyper_laplacian", "tv_l1", "sparse", "epll", "auto"]
each_solver = pytest.mark.parametrize("name", SOLVERS)


@each_solver
@pytest.mark.parametrize("colour", [False, True])
def test_sharpens(name, colour, device):
    blurred, sharp, kernel = shaken("astronaut", 128, 11, colour=colour)
    result = deconvolve(blurred.to(device), kernel, name)
    assert result.device.type == device.type
    assert psnr(result, sharp) > psnr(blurred, sharp) + (3 if name == "wiener" else 5)


def test_better_priors_give_better_pictures():
    blurred, sharp, kernel = shaken("astronaut", 160, 11, 0.01)
    score = {name: psnr(deconvolve(blurred, kernel, name), sharp) for name in SOLVERS}
    assert min(score["epll"], score["auto"]) > score["sparse"] + 0.3 > score["wiener"] + 1


@each_solver
def test_gradients_match_finite_differences(name, device64):
    blurred, sharp, kernel = (part.to(device64, torch.float64) for part in shaken(side=20, size=5))
    solver = build_nonblind(name).double().requires_grad_()
    inputs = [blurred.clone().requires_grad_(), kernel.clone().requires_grad_(), solver.prior_weight]

    def loss():
        return (solver(inputs[0], inputs[1], 0.01) - sharp).square().sum()

    for value, slope in zip(inputs, torch.autograd.grad(loss(), inputs), strict=True):
        nudge = 1e-8 * value.detach().abs().mean() * slope / slope.norm()
        with torch.no_grad():
            before = loss()
            value += nudge
            assert float(loss() - before) == pytest.approx(float((slope * nudge).sum()), rel=0.02)


@each_solver
def test_tiles_leave_no_seam(name):
    blurred, sharp, kernel = shaken("astronaut", 200, 7)
    whole, tiled = (deconvolve(blurred, kernel, name, noise=0.01, tile_size=size) for size in (1536, 140))
    assert not torch.equal(whole, tiled)
    assert psnr(tiled, sharp) > psnr(whole, sharp) - 0.1
    assert (tiled - whole)[..., 10:-10, 10:-10].abs().mean(-2).max() < 0.006


@pytest.mark.parametrize("length", [1, 100, 101, 333, 1000])
def test_tile_weights_sum_to_one(length):
    total = torch.zeros(length)
    for span in spans(length, 100, 30):
        total[span.pixels] += span.weights(total)
    torch.testing.assert_close(total, torch.ones(length))


@each_solver
def test_a_batch_equals_single_runs(name, device):
    scenes = [shaken(side=48, size=7, noise=noise, seed=seed) for seed, noise in enumerate((0.005, 0.03))]
    images, kernels = (
        torch.cat([s[0] for s in scenes]).to(device),
        torch.stack([s[2] for s in scenes]).to(device),
    )
    solver = build_nonblind(name)
    assert (
        psnr(solver(images, kernels), torch.cat([solver(images[i, None], kernels[i]) for i in (0, 1)])) > 60
    )


@each_solver
def test_hard_images_give_a_finite_result(name):
    solver = build_nonblind(name)
    for label, image in hard_images().items():
        kernel = torch.ones(min(4, image.shape[-2]), min(5, image.shape[-1]))
        assert deconvolve(image, kernel, solver).isfinite().all(), label
    flat = torch.full((1, 1, 30, 30), 0.4)
    torch.testing.assert_close(deconvolve(flat, torch.ones(5, 5), solver, noise=0.0), flat, atol=2e-3, rtol=0)


@pytest.mark.parametrize("name", ["tv_l1", "auto"])
def test_hot_pixels_do_not_ring(name):
    blurred, sharp, kernel = shaken(side=96)
    spoilt = blurred.clone()
    spoilt[..., 5::17, 3::13] = 0.95
    robust, plain = (
        psnr(deconvolve(spoilt, kernel, solver, noise=0.01), sharp) for solver in (name, "sparse")
    )
    assert robust > plain + 3


def test_clipped_lamps_do_not_ring():
    _, sharp, kernel = shaken(side=128, size=15)
    scene = 0.2 + 0.3 * sharp
    scene[..., 60:66, 60:66] = 15.0
    blurred = convolve(scene, kernel, "circular").clamp(0, 1)
    away = torch.from_numpy(~ndimage.binary_dilation(blurred[0, 0] > 0.6, iterations=3))

    def error(name):
        return float(
            (deconvolve(blurred, kernel, name, noise=0.005) - scene)[0, 0][away].abs().quantile(0.99)
        )

    assert error("auto") < min(0.15, error("sparse") / 2)


def test_auto_leaves_an_unblurred_item_of_a_batch_alone():
    blurred, sharp, kernel = shaken(side=48, size=7)
    kernels = torch.stack([kernel, torch.nn.functional.pad(torch.ones(1, 1), (3,) * 4)])
    result = deconvolve(torch.cat([blurred, sharp]), kernels)
    assert torch.equal(result[1], sharp[0]) and psnr(result[:1], sharp) > psnr(blurred, sharp) + 3


def test_an_even_kernel_has_its_origin_after_the_middle():
    image, kernel = shaken(side=40)[1], torch.zeros(4, 2)
    kernel[2, 1] = 7.0
    assert psnr(deconvolve(image, kernel, "wiener", noise=0.001), image) > 50


@pytest.mark.parametrize("name", ["sparse", "auto", "wiener"])
def test_a_grid_is_used(name):
    _, sharp, kernel = shaken(side=128, size=9)
    sides = torch.lerp(
        *(convolve(sharp, k, "circular") for k in (kernel, kernel.T)),
        (torch.arange(128.0) / 64 - 0.5).clamp(0, 1),
    )
    result = deblur(sides, nonblind=name, kernel=torch.stack([kernel, kernel.T])[None], noise=0.003)
    inner = (..., slice(12, -12), slice(12, -12))
    assert psnr(result.image[inner], sharp[inner]) > (30 if name == "wiener" else 33) and not result.warnings


@pytest.mark.on_host
@pytest.mark.filterwarnings("ignore:There is a performance drop", "ignore:torch.searchsorted")
@pytest.mark.parametrize("name", ["hyper_laplacian", "wiener", "pnp"])
def test_vmap_over_kernels_equals_a_loop(name):
    blurred, _, kernel = shaken(side=32)
    solver, kernels = build_nonblind(name), torch.stack([kernel, kernel.T])
    together = torch.vmap(lambda each: solver(blurred, each))(kernels)
    torch.testing.assert_close(together, torch.stack([solver(blurred, each) for each in kernels]))
