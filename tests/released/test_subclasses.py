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
