import pytest
import torch
from scipy import ndimage

from deblur_torch.ops.overlap import similarity
from deblur_torch.ops.registration import best_shift, rolled
from deblur_torch.simulate import Dice
from deblur_torch.training import Pair
from deblur_torch.training.registered import registered_window, shifted_onto
from tests.scenes import psnr, shaken

pytestmark = pytest.mark.on_host


def moved(image, shift):
    return torch.from_numpy(ndimage.shift(image, (0,) * (image.ndim - 2) + shift, order=5, mode="nearest"))


def test_the_best_shift_undoes_scipy_s_between_unequal_frames():
    spot = torch.from_numpy(ndimage.gaussian_filter(torch.eye(9).numpy()[:, 1:], 1.0, mode="constant"))
    fixed = moved(torch.nn.functional.pad(spot, (6, 7, 8, 8)), (-3.25, 2.5))
    assert best_shift(spot[None], fixed[None]).tolist() == [[-3.25, 2.5]]
    images, shifts = Dice(0).rand(2, 3, 5, 6), [[1, -2], [-7, 0]]
    expected = torch.stack([image.roll(shift, (1, 2)) for image, shift in zip(images, shifts, strict=True)])
    assert torch.equal(rolled(images, torch.tensor(shifts)), expected)


def test_a_pair_that_is_misaligned_and_dimmer_gives_the_window_of_a_clean_one():
    blurred, sharp, kernel = shaken("astronaut", 160, 13, 0.005, colour=True)
    clean, real = (
        registered_window(Pair(blurred[0], truth[0]), 96, 1.0, 21, Dice(0))
        for truth in (sharp, 0.8 * moved(sharp, (3.0, -2.0)) + 0.05)
    )
    assert max(similarity(real.kernel, kernel.flip(dims)[None]) for dims in ([], [0], [1], [0, 1])) > 0.95
    assert psnr(real.sharp, clean.sharp) > 38


def test_the_loss_forgives_a_small_shift():
    sharp = shaken("astronaut", 96, 5)[1]
    known, result = torch.nn.functional.pad(torch.ones(1, 1, 72, 72), (12,) * 4), moved(sharp, (1.5, -0.75))
    sharp, result = sharp[..., :96, :96], result[..., :96, :96]
    assert (
        psnr(shifted_onto(sharp, result, known) * known, result * known)
        > psnr(sharp * known, result * known) + 15
    )
