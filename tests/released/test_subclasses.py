"""A subclass may override a released method, with the released arguments alone."""

import torch

from deblur_torch import deconvolve
from deblur_torch.nonblind import Deconvolver


class Halving(Deconvolver):
    def noise_in(self, image, kernel, noise=None, confidence=None):
        return super().noise_in(image, kernel, noise, confidence)

    def restore_whole(self, image, blur, noise, guide, callback):
        return image / 2


def test_a_solver_s_overrides_get_no_newer_argument():
    image = torch.rand(1, 1, 32, 32, generator=torch.Generator().manual_seed(0))
    assert torch.allclose(deconvolve(image, torch.ones(3, 3) / 9, Halving()), image / 2)


def test_they_run_on_a_photo_with_unknown_pixels():
    image = torch.rand(1, 1, 32, 32, generator=torch.Generator().manual_seed(0))
    image[..., 5, 7] = torch.nan
    expected = image / 2
    torch.testing.assert_close(deconvolve(image, torch.ones(3, 3) / 9, Halving()), expected, equal_nan=True)
