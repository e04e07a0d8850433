import pytest
import torch
from scipy import ndimage

from deblur_torch.ops import Canvas, GridBlur
from deblur_torch.ops.cells import GridCells
from deblur_torch.ops.groups import posing_as_gpu


def random(*shape):
    return torch.rand(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(sum(shape)))


def test_it_is_the_bilinear_mix_of_whole_convolutions():
    image, kernels = random(1, 1, 45, 60), random(1, 3, 4, 5, 7)
    canvas = Canvas.around(image, (8, 8))
    blurred = canvas.crop(GridBlur(kernels, canvas)(canvas.embed(image)))
    shares = torch.nn.functional.interpolate(
        torch.eye(12).double().view(1, 12, 3, 4), (45, 60), mode="bilinear"
    )
    expected = sum(
        share * torch.from_numpy(ndimage.convolve(image[0, 0], kernel, mode="constant"))
        for share, kernel in zip(shares[0], kernels.flatten(0, 2), strict=True)
    )
    torch.testing.assert_close(blurred[0, 0], expected)


def test_a_ramp_shows_no_seam_where_the_kernels_differ():
    ramp = torch.arange(80.0).expand(1, 1, 24, 80)
    kernels = torch.zeros(1, 1, 2, 9, 9)
    kernels[0, 0, 0, 4, 0] = kernels[0, 0, 1, 4, 8] = 1
    canvas = Canvas.around(ramp, (12, 12))
    slopes = canvas.crop(GridBlur(kernels, canvas)(canvas.wrap(ramp))).diff()[..., 5:-5]
    assert slopes.min() > 0.79
    assert slopes.max() < 1.01


@pytest.mark.parametrize("overlap", [0.05, 0.5, 1.0])
@pytest.mark.parametrize("grid", [(1, 1), (3, 4), (7, 2)])
def test_the_blocks_weights_sum_to_one(grid, overlap):
    image = random(2, 3, 37, 50)
    cells = GridCells(image, (37, 50), grid, (5, 5), (-2, -3), (33, 44), overlap)
    torch.testing.assert_close(cells.merge(cells.split(image) * cells.weights), image)


def test_it_moves_to_another_device_whole():
    image = random(1, 1, 20, 24)
    canvas = Canvas.around(image, (4, 4))
    blur = GridBlur(random(1, 2, 2, 3, 3), canvas).to("meta")
    assert blur(canvas.embed(image).to("meta")).is_meta


@pytest.mark.parametrize("batches", [(1, 1), (2, 1), (1, 2)])
def test_large_blocks_one_by_one_give_what_all_at_once_do(batches):
    image, canvas = random(batches[0], 3, 200, 270), Canvas((180, 250), (200, 270))
    blur = GridBlur(random(batches[1], 2, 3, 9, 7), canvas)
    weights = [torch.full((1, 1, 1, 1), value, dtype=torch.float64) for value in (0.1, 0.01)]
    for apply in (blur, blur.adjoint, lambda blurred: blur.invert(blurred, *weights)):
        with posing_as_gpu():
            together = apply(image)
        torch.testing.assert_close(apply(image), together)
