"""Small shaken photos with a known answer."""

from functools import cache

import torch

from deblur_torch.ops.colour import luminance
from deblur_torch.ops.overlap import similarity
from deblur_torch.simulate import camera_shake, sample_photo, shake


@cache
def shaken(name="camera", side=160, size=9, noise=0.005, seed=0, colour=False):
    """(blurred, sharp, kernel): images (1, C, h, w) cut from the photo's upper middle. Do not modify."""
    photo = sample_photo(name)[:, 60 : 60 + side + size - 1, 140 : 140 + side + size - 1]
    generator = torch.Generator().manual_seed(seed)
    kernel = camera_shake(size, generator)
    blurred, sharp = shake(photo if colour else luminance(photo[None])[0], kernel, noise, generator)
    return blurred[None], sharp[None], kernel


def psnr(result, truth):
    return float(-10 * (result.cpu() - truth.cpu()).square().mean().log10())


def assert_is_kernel(kernel):
    assert kernel.shape[-1] % 2 == kernel.shape[-2] % 2 == 1
    assert kernel.isfinite().all() and kernel.min() >= 0
    assert ((kernel.sum((-2, -1)) - 1).abs() < 1e-4).all()


def hard_images():
    noise = torch.rand(1, 3, 40, 48, generator=torch.Generator().manual_seed(0))
    return {
        "black": torch.zeros(1, 1, 40, 40),
        "white": torch.ones(1, 3, 40, 40),
        "half-black": noise * (torch.arange(48) > 24),
        "one pixel": noise[..., :1, :1],
        "one row": noise[..., :1, :],
        "least": noise[..., :16, :17],
        "narrow": noise[:, :1, :, :16].repeat(1, 1, 6, 1),
        "out of range": 900 * noise[:, :1] - 200,
    }


def best_blob(kernel):
    """The highest similarity to `kernel` (h, w) of no blur or of any round Gaussian."""
    place = torch.arange(-15.0, 16).square()
    blobs = (-(place[:, None] + place) / (2 * torch.linspace(0.1, 8, 40).square()[:, None, None])).exp()
    return float(similarity(blobs, kernel[None].expand(len(blobs), -1, -1)).max())


def assert_recovers(found, kernel, least=0.8):
    """`found` has the shape of `kernel`: more so than any blob, and than of its mirror image."""
    found = found.reshape(1, *found.shape[-2:]).cpu().float()
    own, mirrored = (float(similarity(found, other[None])) for other in (kernel, kernel.flip(0, 1)))
    assert own > max(least, best_blob(kernel) + 0.02, mirrored), (own, best_blob(kernel), mirrored)
