import itertools

import numpy as np
import pytest
import torch
from scipy import ndimage

from deblur_torch.evaluation.alignment import aligned_error, aligned_psnr
from deblur_torch.simulate import sample_photo


@pytest.mark.parametrize("shift", [(0, 0), (2.3, -1.6), (-3.5, 0.2)])
def test_the_error_is_the_least_of_a_plain_search(device, shift):
    sharp = sample_photo("camera")[0, 120:171, 220:280].numpy()
    noise = np.random.default_rng(0).normal(0, 0.01, sharp.shape).astype(np.float32)
    result = ndimage.shift(sharp, shift, mode="nearest") + noise
    least = min(
        np.mean((ndimage.shift(result, move, order=1) - sharp)[8:-8, 8:-8] ** 2)
        for move in itertools.product(np.arange(-4, 4.1, 0.25), repeat=2)
    )
    images = (torch.tensor(image, device=device)[None] for image in (result, sharp))
    assert aligned_error(*images, border=8) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("border", [0, 6])
def test_psnr_in_colour_against_a_cropped_truth(border):
    photo = sample_photo("astronaut")[:, 100:160, 200:270]
    assert aligned_psnr(photo + 0.001, photo[:, :-3, :-7], border) == pytest.approx(60, abs=0.01)


def test_a_border_that_leaves_nothing():
    with pytest.raises(ValueError, match="border of 5"):
        aligned_error(torch.ones(1, 10, 30), torch.ones(1, 10, 30), 5)
