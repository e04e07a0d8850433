"""Solvers under blur that differs at every pixel, and under a user's operator."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import torch
from torch import nn

from deblur_torch import build_nonblind, deblur, deconvolve
from deblur_torch.blur import Blur, Field, Flow, Line
from deblur_torch.nonblind import Deconvolver
from tests.ops.operators import dense, differences
from tests.scenes import psnr, shaken

pytestmark = pytest.mark.on_host


@cache
def moving_disc(side=96):
    sharp, place = shaken("astronaut", side)[1], torch.arange(side) - side / 2
    inside = (torch.hypot(place[:, None], place) < side / 3).float()
    blur = Field(Line([13, 0.5], 30).kernel[None], torch.stack([inside, 1 - inside])[None])
    noise = 0.005 * torch.randn(sharp.shape, generator=torch.Generator().manual_seed(0))
    return blur(sharp) + noise, sharp, blur


class Echo(nn.Module):
    """An operator that is no `Blur`. The upper half of the picture is doubled."""

    def forward(self, image):
        upper = torch.arange(image.shape[-2])[:, None] < image.shape[-2] // 2
        return torch.lerp(image, image.roll(5, -1), 0.4 * upper)

    def adjoint(self, blurred):
        return self(blurred.flip(-1)).flip(-1)


@dataclass(frozen=True, eq=False)
class OnlyForward(Blur):
    kernels: torch.Tensor
    mixing: torch.Tensor

    def forward(self, image):
        return Field(self.kernels, self.mixing)(image)


class Tikhonov(Deconvolver):
    def restore(self, tile):
        return tile.wiener_system()(0.02)


SOLVERS = "wiener hyper_laplacian tv_l1 sparse epll pnp learned richardson_lucy clipped auto"


@pytest.mark.parametrize("name", SOLVERS.split())
def test_every_solver_restores_a_moving_disc(name):
    blurred, sharp, blur = moving_disc()
    gain = psnr(deconvolve(blurred, blur, name), sharp) - psnr(blurred, sharp)
    assert gain > (5 if name in ("learned", "pnp") else 2)


def test_the_data_step_is_the_dense_solution():
    image = torch.rand(1, 1, 6, 7, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    blur, tiles = Flow(6 * image.expand(1, 2, -1, -1) - 3), []

    class Keeping(Tikhonov):
        def restore(self, tile):
            tiles.append(tile)
            return super().restore(tile)

    restored = Keeping(cg_iterations=300)(image, blur)
    canvas, operator = tiles[0].canvas, tiles[0].blur
    matrix = dense(lambda x: canvas.crop(operator(torch.from_numpy(x)[None, None])).numpy(), canvas.shape)
    slopes = dense(differences, canvas.shape)
    expected = np.linalg.solve(matrix.T @ matrix + 0.02 * slopes.T @ slopes, matrix.T @ image.numpy().ravel())
    np.testing.assert_allclose(restored[0, 0], canvas.crop(expected.reshape(canvas.shape)), atol=1e-5)


@pytest.mark.parametrize("name", ["hyper_laplacian", "learned"])
def test_a_model_with_only_a_forward_is_honoured(name):
    blurred, sharp, field = moving_disc()
    result = deblur(blurred, nonblind=name, kernel=OnlyForward(field.kernels, field.mixing))
    assert psnr(result.image, sharp) > psnr(blurred, sharp) + 5
    assert result.kernels[0, 0, 0].max() > 0.9 and result.kernels[0, 3, 4].max() < 0.2


def test_a_fit_may_return_a_model_with_only_a_forward():
    class Fit(nn.Module):
        def forward(self, problem, kernel):
            return OnlyForward(kernel[None], torch.ones_like(problem.grey))

    blurred, sharp, _ = shaken(side=96)
    own, plain = (deblur(blurred, "l0", "wiener", blur=fit, kernel_size=11) for fit in (Fit(), "uniform"))
    assert isinstance(own.blur, OnlyForward) and own.blur.error is not None
    inner = (..., slice(16, -16), slice(16, -16))
    assert psnr(own.image[inner], sharp[inner]) > psnr(plain.image[inner], sharp[inner]) - 2


def test_any_object_with_an_adjoint_is_an_operator():
    sharp, solver = shaken(side=48)[1], build_nonblind("wiener", tile_size=32)
    assert psnr(solver(Echo()(sharp), Echo(), 0.002), sharp) > 40
    wrong = Echo()
    wrong.adjoint = wrong.forward
    with pytest.raises(ValueError, match="not the transpose"):
        solver(sharp, wrong)


def test_a_field_goes_in_tiles():
    blurred, sharp, blur = moving_disc(200)
    whole, tiled = (deconvolve(blurred, blur, "wiener", tile_size=size) for size in (999, 32))
    assert not torch.equal(whole, tiled) and psnr(tiled, sharp) > psnr(whole, sharp) - 0.2


def test_a_solver_passes_gradients_to_every_pixel_of_a_field():
    blurred, sharp, _ = (part.double() for part in shaken(side=16))
    motion = 1 + 2 * sharp.expand(1, 2, -1, -1)
    solver = build_nonblind("wiener", cg_iterations=3, noise=0.01)
    assert torch.autograd.gradcheck(
        lambda m: solver(blurred, Flow(m)), motion.requires_grad_(), fast_mode=True
    )


def test_a_solver_that_reads_one_kernel_of_a_field_is_told():
    class OneKernel(Deconvolver):
        def restore(self, tile):
            return tile.padded * tile.kernel.sum()

    with pytest.warns(UserWarning, match="tile.kernel only approximates"):
        OneKernel()(moving_disc()[0], moving_disc()[2])
