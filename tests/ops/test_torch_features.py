"""Operators as modules: parameters, `to`, `torch.compile`, and a kernel for each channel."""

import numpy as np
import pytest
import torch
from scipy import ndimage
from torch import nn

from deblur_torch import build_method, ops
from tests.ops.operators import CASES, bare_canvas, grid_of

pytestmark = pytest.mark.on_host

GENERATOR = torch.Generator().manual_seed(0)
IMAGE, KERNELS = (
    torch.rand(shape, generator=GENERATOR, dtype=torch.float64) for shape in ((2, 3, 12, 14), (2, 3, 3, 4))
)
CANVAS = bare_canvas((12, 14))
each_blur = pytest.mark.parametrize(
    ("kind", "kernel"), [(ops.UniformBlur, KERNELS[:, 0]), (ops.GridBlur, grid_of(KERNELS[:, 0]))]
)


@each_blur
@pytest.mark.parametrize(
    ("convert", "dtype"),
    [
        (lambda blur: blur.to(torch.float32), torch.complex64),
        (lambda blur: blur.float(), torch.complex64),
        (lambda blur: blur.float().double(), torch.complex128),
        (lambda blur: blur.half(), torch.complex64),
    ],
)
def test_a_change_of_type_keeps_the_blur(kind, kernel, convert, dtype):
    blur, expected = convert(kind(kernel, CANVAS)), kind(kernel, CANVAS)(IMAGE)
    assert blur.transfer.dtype == dtype
    torch.testing.assert_close(blur(IMAGE.float()), expected.float(), atol=0, rtol=5e-3)


@each_blur
def test_a_kernel_that_is_a_parameter_is_fitted(kind, kernel):
    blur, target = kind(nn.Parameter(torch.zeros_like(kernel)), CANVAS), kind(kernel, CANVAS)(IMAGE - 0.5)
    optimiser = torch.optim.LBFGS(blur.parameters(), max_iter=60)

    def loss():
        optimiser.zero_grad()
        error = (blur(IMAGE - 0.5) - target).square().sum()
        error.backward()
        return error

    optimiser.step(loss)
    torch.testing.assert_close(blur.state_dict(), {"kernel": kernel}, atol=1e-3, rtol=0)
    torch.testing.assert_close(blur.power, kind(blur.kernel.detach(), CANVAS).power)


@pytest.mark.parametrize("name", ["wiener-padded", "reflect-fft", "edge-taper", "grid-blur"])
def test_an_operator_compiles_as_one_graph(name):
    (forward,) = (case.forward for case in CASES if case.name == name)
    compiled = torch.compile(forward, fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(IMAGE, KERNELS[:, 0]), forward(IMAGE, KERNELS[:, 0]))


@pytest.mark.parametrize("algorithm", ["direct", "fft"])
@pytest.mark.parametrize("shape", [(2, 1), (1, 3), (2, 3)])
def test_a_kernel_for_each_image_or_channel(shape, algorithm):
    blur, kernels = ops.Convolution("reflect", algorithm), KERNELS[: shape[0], : shape[1]]
    blurred, each = blur(IMAGE, kernels), kernels.expand_as(KERNELS)
    for place in np.ndindex(2, 3):
        np.testing.assert_allclose(blurred[place], ndimage.convolve(IMAGE[place], each[place], mode="mirror"))
    probe = IMAGE.flip(-1)
    product = (blurred * probe).sum()
    torch.testing.assert_close((IMAGE * blur.adjoint(probe, kernels)).sum(), product)
    slope = blur.kernel_adjoint(probe, IMAGE, kernels.shape)
    torch.testing.assert_close((kernels * slope).sum(), product)
    assert slope.shape == kernels.shape


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((3, 3, 3), "each of 2 images; got 3"),
        ((1, 2, 3, 3), "each of 3 channels; got 2"),
        ((25, 3), "reflected"),
    ],
)
def test_a_kernel_that_does_not_suit_the_images_is_named(shape, cause):
    for operator in (ops.Convolution("reflect"), ops.Convolution("reflect").adjoint):
        with pytest.raises(ValueError, match=cause):
            operator(IMAGE, torch.ones(shape))


def test_the_wiener_solve_takes_a_weight_for_each_image():
    images = torch.rand(3, 3, 12, 12, generator=torch.Generator().manual_seed(0))
    kernel, weights, solve = torch.ones(3, 3) / 9, torch.tensor([0.01, 0.1, 1.0]), ops.WienerSolve()
    for run in (solve, solve.adjoint):
        alone = [run(image[None], kernel, float(own)) for image, own in zip(images, weights, strict=True)]
        torch.testing.assert_close(run(images, kernel, weights), torch.cat(alone))
    with pytest.raises(ValueError, match="one for each of 3 images; got 2"):
        solve(images, kernel, weights[:2])


def test_raar_s_defaults_are_the_method_s():
    def settings(raar):
        return {name: value for name, value in vars(raar).items() if isinstance(value, int | float)}

    assert settings(ops.RAAR()) == settings(build_method("goldstein").retrieval)
