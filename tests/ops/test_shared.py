"""The checks that every operator passes."""

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from tests.ops.operators import CASES

LINEAR = [case for case in CASES if case.adjoint]
WITH_REFERENCE = [case for case in CASES if case.reference]
SIZES = pytest.mark.parametrize(
    ("shape", "taps"), [((12, 14), (3, 5)), ((13, 11), (4, 2)), ((9, 16), (5, 4))]
)


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


def inputs(shape, taps, device, batch=2, channels=2):
    generator = torch.Generator().manual_seed(0)
    image = torch.rand(batch, channels, *shape, generator=generator, dtype=torch.float64)
    kernel = torch.rand(batch, *taps, generator=generator, dtype=torch.float64)
    return image.to(device), (kernel / kernel.sum((1, 2), keepdim=True)).to(device)


@each(LINEAR)
@SIZES
def test_adjoint_identity(case, shape, taps, device64):
    image, kernel = inputs(shape, taps, device64)
    result = case.forward(image, kernel)
    probe = torch.randn(result.shape, generator=torch.Generator().manual_seed(1), dtype=result.dtype).to(
        device64
    )
    torch.testing.assert_close((result * probe).sum(), (image * case.adjoint(probe, kernel, shape)).sum())


@each(WITH_REFERENCE)
@SIZES
def test_agrees_with_an_independent_version(case, shape, taps, device64):
    image, kernel = inputs(shape, taps, device64, batch=1, channels=1)
    expected = case.reference(image[0, 0].cpu().numpy(), kernel[0].cpu().numpy())
    np.testing.assert_allclose(
        case.forward(image, kernel).cpu().numpy().ravel(), expected.ravel(), atol=1e-10
    )


@each(CASES)
def test_gradients(case, device64):
    image, kernel = inputs((8, 9), (3, 2), device64, channels=1)
    arguments = image.requires_grad_(), kernel.requires_grad_(case.uses_kernel)
    assert torch.autograd.gradcheck(case.forward, arguments, fast_mode=True, nondet_tol=1e-10)


@each(CASES)
def test_a_batch_equals_single_runs(case, device64):
    image, kernel = inputs((12, 11), (3, 3), device64, batch=3)
    singles = [case.forward(image[i : i + 1], kernel[i : i + 1]) for i in range(3)]
    torch.testing.assert_close(case.forward(image, kernel), torch.cat(singles))


@each(CASES)
def test_single_precision_stays_on_its_device(case, device):
    image, kernel = inputs((12, 11), (3, 3), "cpu")
    result = case.forward(image.float().to(device), kernel.float().to(device))
    assert (result.dtype, result.device.type) == (torch.float32, device.type)
    torch.testing.assert_close(result.cpu().double(), case.forward(image, kernel), atol=1e-3, rtol=1e-3)


@each(CASES)
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_kept(case, dtype, device):
    image, kernel = inputs((12, 11), (3, 3), "cpu")
    result = case.forward(image.to(device, dtype), kernel.to(device, dtype))
    expected = case.forward(image, kernel)
    assert result.dtype == dtype
    assert (result.cpu().double() - expected).norm() < 0.05 * expected.norm()


@each([case for case in CASES if case.uses_kernel])
@pytest.mark.parametrize(
    "types", [(torch.float32, torch.float64), (torch.float64, torch.float32), (torch.float32, torch.float16)]
)
def test_the_result_has_the_image_s_type_whatever_the_kernel_s(case, types, device64):
    image, kernel = inputs((12, 11), (3, 3), device64)
    expected, result = case.forward(image, kernel), case.forward(image.to(types[0]), kernel.to(types[1]))
    assert result.dtype == case.adjoint(result, kernel.to(types[1]), (12, 11)).dtype == types[0]
    torch.testing.assert_close(result.double(), expected, atol=5e-3, rtol=5e-3)


@each(CASES)
def test_rejects_a_bad_shape(case):
    with pytest.raises(ValueError, match="shape"):
        case.forward(torch.zeros(1, 1, 1, 12, 12), torch.ones(1, 3, 3))


@each(CASES)
def test_runs_on_cuda_without_a_sync(case, fake_cuda):
    with FakeTensorMode():
        image, kernel = torch.rand(2, 3, 12, 11, device=fake_cuda), torch.rand(2, 3, 3, device=fake_cuda)
        result = case.forward(image, kernel)
        assert result.is_cuda
        if case.adjoint:
            assert case.adjoint(result, kernel, (12, 11)).is_cuda
