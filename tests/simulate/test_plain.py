import numpy as np
import pytest
import torch
from scipy import ndimage, signal

from deblur_torch.simulate import camera_shake, sample_photo, shake


def seeded(seed):
    return torch.Generator().manual_seed(seed)


@pytest.mark.parametrize("size", [1, 3, 15, 41])
@pytest.mark.parametrize("seed", range(3))
def test_a_camera_path_is_one_centred_trail_that_uses_its_frame(size, seed):
    kernel = camera_shake(size, seeded(seed)).numpy()
    assert kernel.shape == (size, size) and kernel.min() >= 0 and kernel.sum() == pytest.approx(1)
    assert ndimage.center_of_mass(kernel) == pytest.approx((size // 2, size // 2), abs=0.05)
    labels, count = ndimage.label(kernel, np.ones((3, 3)))
    assert count == 1 and max(kernel[ndimage.find_objects(labels)[0]].shape) > size / 2


def test_a_path_follows_its_seed():
    first, again, other = (camera_shake(15, seeded(seed)) for seed in (0, 0, 1))
    assert first.equal(again) and not first.equal(other)


def test_shake_is_a_valid_convolution_plus_noise():
    photo, kernel = sample_photo("camera")[:, 100:200, 200:320] / 2 + 0.25, camera_shake(9, seeded(0))
    blurred, sharp = shake(photo, kernel, 0.02, seeded(0))
    grain = blurred[0].numpy() - signal.convolve2d(photo[0], kernel, "valid")
    assert grain.std() == pytest.approx(0.02, rel=0.03)
    assert sharp.equal(photo[:, 4:-4, 4:-4])
