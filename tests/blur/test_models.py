from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation as Turn

from deblur_torch import build_nonblind, deblur, deconvolve
from deblur_torch.blur import Blur, Disc, Enlarged, Grid, Line, PerImage, Rotation, Uniform
from deblur_torch.io.blurs import read_blur, write_blur
from deblur_torch.io.kernels import write_kernel
from deblur_torch.ops.borders import Canvas
from deblur_torch.ops.convolution import convolve
from deblur_torch.ops.fourier import power, transfer_function
from tests.scenes import psnr, shaken

pytestmark = pytest.mark.on_host

TIME = torch.linspace(-1, 1, 24)
PATH = torch.stack([0.008 * TIME, 0.012 * (TIME**2 - 0.36), 0.04 * TIME], 1)
INNER = (..., slice(14, -14), slice(14, -14))


def rotation(side=160, **more):
    return Rotation(torch.full((1, 24), 1 / 24), PATH, 1.1 * side, (side, side), **more)


def models():
    kernel = shaken(size=7)[2]
    grid = Grid(torch.stack([kernel, kernel.T, kernel.flip(0)])[None, None].repeat(1, 2, 1, 1, 1))
    return {"uniform": Uniform(kernel[None]), "grid": grid, "rotation": rotation(48)}


def sum_of_warps(image, blur):
    height, width = image.shape
    middle = np.array([[width - 1], [height - 1]]) / 2
    rays = np.vstack(
        [np.mgrid[:height, :width][::-1].reshape(2, -1) - middle, np.full(image.size, blur.focal_length)]
    )
    total = 0
    for weight, vector in zip(blur.weights[0].numpy(), blur.rotations.numpy(), strict=True):
        source = Turn.from_rotvec(vector).inv().as_matrix() @ rays
        places = (blur.focal_length * source[:2] / source[2] + middle)[::-1]
        total = total + weight * ndimage.map_coordinates(image, places, order=1, mode="nearest")
    return torch.from_numpy(total.reshape(image.shape)).float()[None, None]


def test_rotation_is_a_sum_of_warps():
    sharp, blur = shaken("astronaut")[1], rotation()
    warped = sum_of_warps(sharp[0, 0].numpy(), blur)[INNER]
    assert psnr(blur(sharp)[INNER], warped) > 46
    assert psnr(Uniform(blur.kernel)(sharp)[INNER], warped) < 36


def test_one_kernel_is_a_convolution():
    _, sharp, kernel = shaken(side=40)
    expected = signal.convolve2d(sharp[0, 0], kernel, "same")
    np.testing.assert_allclose(Uniform(kernel[None])(sharp)[0, 0], expected, atol=1e-5)


@pytest.mark.parametrize("name", models())
def test_the_adjoint_is_exact(name):
    x, y = torch.randn(2, 1, 2, 48, 56, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    blur = models()[name]
    assert float((blur(x) * y).sum()) == pytest.approx(float((x * blur.adjoint(y)).sum()), rel=1e-10)


def test_rotation_is_differentiable_in_its_weights_and_poses():
    image = shaken(side=24)[1].double()
    weights, poses = torch.rand(1, 3).double().requires_grad_(), PATH[1::9].double().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda w, r: Rotation(w, r, 30.0, (24, 24))(image).square().sum(), (weights, poses)
    )


def test_the_mean_spectrum_is_the_mean_of_the_local_ones():
    grid = models()["grid"]
    expected = power(transfer_function(grid.weights, (40, 48))).mean((1, 2))
    torch.testing.assert_close(grid.on(Canvas((32, 40), (40, 48))).power[:, 0], expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    "name", ["wiener", "hyper_laplacian", "tv_l1", "sparse", "epll", "learned", "richardson_lucy", "auto"]
)
def test_every_solver_undoes_a_rotation(name):
    sharp, blur = shaken("astronaut", 128)[1], rotation(128)
    blurred = sum_of_warps(sharp[0, 0].numpy(), blur)
    whole, middle = (deconvolve(blurred, own, name, noise=0.005)[INNER] for own in (blur, blur.kernel))
    assert psnr(whole, sharp[INNER]) > max(psnr(middle, sharp[INNER]), psnr(blurred[INNER], sharp[INNER])) + 2


def test_a_tile_gets_its_own_part_of_the_blur():
    sharp, blur = shaken("astronaut", 260)[1], rotation(260)
    blurred = sum_of_warps(sharp[0, 0].numpy(), blur)
    whole, tiled = (deconvolve(blurred, blur, "learned", noise=0.005, tile_size=size) for size in (999, 32))
    assert (
        not torch.equal(whole, tiled)
        and psnr(tiled[INNER], sharp[INNER]) > psnr(whole[INNER], sharp[INNER]) - 0.5
    )


def test_each_image_of_a_batch_may_have_its_own_model():
    images, blurs = shaken(side=48)[0].repeat(2, 1, 1, 1), (models()["uniform"], models()["rotation"])
    solver = build_nonblind("wiener")
    assert torch.equal(
        solver(images, PerImage(blurs)), torch.cat([solver(images[:1], blur) for blur in blurs])
    )


def test_kernels_laid_out_like_the_images_are_no_grid():
    scenes = [shaken(side=48, seed=seed) for seed in (0, 1)]
    images, kernels = torch.cat([scene[0] for scene in scenes]), torch.stack([scene[2] for scene in scenes])
    result = deblur(images, nonblind="wiener", kernel=kernels[:, None])
    assert result.kernels is None and torch.equal(result.image, deconvolve(images, kernels, "wiener"))


@pytest.mark.parametrize("name", models())
def test_a_stored_blur_comes_back(name, tmp_path):
    blur, image = models()[name], shaken(side=48)[1]
    blur = type(blur)(**blur.stored(), gamma=torch.tensor([2.2]), error=torch.rand(1, 1, 2, 3))
    write_blur(tmp_path / "blur.npz", blur)
    again = read_blur(tmp_path / "blur.npz")
    assert type(again) is type(blur) and torch.equal(again(image), blur(image))
    assert torch.equal(again.error, blur.error) and again.gamma == blur.gamma


def test_a_blur_of_a_reduced_copy_comes_back(tmp_path):
    blur = Enlarged.of(rotation(48, gamma=torch.tensor([2.2])), 2)
    write_blur(tmp_path / "blur.npz", blur)
    again = read_blur(tmp_path / "blur.npz")
    assert again.scale == 2 and again.reduced.gamma == blur.gamma and torch.equal(again.kernel, blur.kernel)


@pytest.mark.parametrize(("version", "taps"), [(2, (3, 3)), (3, (7, 7))])
def test_a_file_of_each_version_opens(version, taps):
    blur = read_blur(Path(__file__).parent / f"blur_{version}.npz")
    assert blur.taps == taps and blur.gamma == 2 and blur.kernel[0, 0, 0] > blur.kernel[0, 0, -1]


def test_a_user_s_model_opens_without_its_class(tmp_path):
    @dataclass(frozen=True, eq=False)
    class Ripple(Blur):
        waves: float

        def local_kernels(self, places):
            radii = 2 + (self.waves * places[..., 0]).sin()
            return Disc(radii.flatten(), size=9).kernel.view(1, *radii.shape, 9, 9)

    for name, waves in (("smooth", 2.0), ("abrupt", 200.0)):
        write_blur(tmp_path / "blur.npz", Ripple(waves))
        np.savez(tmp_path / name, **{**np.load(tmp_path / "blur.npz"), "model": "Elsewhere"})
    image, notes = shaken(side=64)[1], []
    assert psnr(read_blur(tmp_path / "smooth.npz", notes)(image), Ripple(2.0)(image)) > 45 and notes
    with pytest.raises(ValueError, match=f"in Python import {__name__}"):
        read_blur(tmp_path / "abrupt.npz")


@pytest.mark.parametrize("shape", [(8, 8), (1, 1, 8, 8)])
def test_a_map_of_lengths_is_no_batch(shape):
    for make in (lambda maps: Line(maps, 30), lambda maps: Line(3, maps), Disc):
        with pytest.raises(ValueError, match="use Flow, Defocus or Field"):
            make(torch.full(shape, 3.0))
    assert len(Line(torch.full((2, 1, 1, 1), 3.0), torch.tensor([0, 90])).kernel) == 2


def test_a_stored_grid_is_read_as_one(tmp_path):
    grid = models()["grid"]
    write_kernel(tmp_path / "photo_kernels.npy", 3 * grid.weights[0])
    torch.testing.assert_close(read_blur(tmp_path / "photo_kernels.npy").kernels, grid.weights)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 4}, "this release reads"),
        ({"model": "os.system"}, "not loaded"),
        ({"weights": np.full((1, 3, 3), np.nan)}, "not finite"),
        ({"weights": np.zeros((1, 3, 3))}, "sum to 1"),
        ({"weights": np.ones(3)}, "damaged"),
    ],
)
def test_a_bad_blur_file_names_its_fault(change, cause, tmp_path):
    write_blur(tmp_path / "blur.npz", models()["uniform"])
    np.savez(tmp_path / "bad.npz", **{**np.load(tmp_path / "blur.npz"), **change})
    with pytest.raises(ValueError, match=cause):
        read_blur(tmp_path / "bad.npz")


def test_a_blur_of_light_never_dips_below_zero():
    stars, kernel = (
        torch.zeros(1, 1, 64, 64),
        torch.rand(1, 11, 11, generator=torch.Generator().manual_seed(0)),
    )
    stars[..., 20, 30] = 1e3
    for blurred in (Uniform(kernel)(stars), convolve(stars, kernel), Grid(kernel[None, None])(stars)):
        assert blurred.min() == 0 and torch.poisson(blurred).isfinite().all()
    assert Uniform(kernel)(-stars).min() < -100
