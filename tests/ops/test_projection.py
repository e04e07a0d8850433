import numpy as np
import pytest
import torch

from deblur_torch.ops import Projection

SLOPES = [-1.0, -0.62, 0.0, 0.31, 1.0]


def random(*shape, device):
    return torch.rand(shape, generator=torch.Generator().manual_seed(0)).to(device)


def by_loops(image, slopes, length):
    result = np.zeros((2, len(slopes), length))
    for (row, column), value in np.ndenumerate(image):
        y, x = row - image.shape[0] // 2, column - image.shape[1] // 2
        for index, slope in enumerate(slopes):
            for half, place in enumerate((x + round(slope * y), y - round(slope * x))):
                if 0 <= place + length // 2 < length:
                    result[half, index, place + length // 2] += value
    return result.reshape(-1, length)


@pytest.mark.parametrize("shape", [(7, 10), (12, 5), (1, 4)])
@pytest.mark.parametrize("length", [None, 4, 5])
def test_bins_hold_the_pixels_of_their_lines(shape, length, device):
    image = random(2, 3, *shape, device=device)
    result = Projection(length)(image, torch.tensor(SLOPES, device=device))[1, 2].cpu()
    np.testing.assert_allclose(result, by_loops(image[1, 2].cpu(), SLOPES, result.shape[-1]), atol=1e-5)


@pytest.mark.parametrize("shape", [(8, 8), (7, 10), (9, 9), (2, 15)])
def test_the_default_length_loses_nothing(shape, device):
    image = random(1, 1, *shape, device=device)
    sums = Projection()(image, torch.tensor(SLOPES, device=device)).sum(-1)
    torch.testing.assert_close(sums, image.sum().expand_as(sums))


@pytest.mark.parametrize("length", [None, 6])
def test_the_adjoint_is_the_gradient(length, device):
    image, slopes = random(2, 1, 9, 12, device=device).requires_grad_(), torch.tensor(SLOPES, device=device)
    operator = Projection(length)
    projections = operator(image, slopes)
    weights = random(*projections.shape, device=device)
    (gradient,) = torch.autograd.grad(projections, image, weights)
    torch.testing.assert_close(operator.adjoint(weights, slopes, (9, 12)), gradient)


def test_a_projections_spectrum_is_a_slice_of_the_images(device):
    image = random(1, 1, 9, 9, device=device)
    slices = torch.fft.fft(Projection()(image, torch.ones(1, device=device))[0, 0], n=32).abs()
    spectrum, index = torch.fft.fft2(image[0, 0], s=(32, 32)).abs(), torch.arange(32, device=device)
    expected = torch.stack([spectrum[index, index], spectrum[index, -index]])
    torch.testing.assert_close(slices, expected, atol=1e-4, rtol=0)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="slopes"):
        Projection()(torch.ones(1, 1, 4, 4), torch.ones(0))
    with pytest.raises(ValueError, match="length"):
        Projection(0)
