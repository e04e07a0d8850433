"""The papers' model of a shaken photo: one kernel that fills a given frame, and white noise."""

import torch
from torch import Tensor

from ..ops.convolution import convolve
from ..ops.kernels import prune
from ..ops.spots import trail_kernel

_TREMORS = 5
_PATH_SAMPLES = 1024
_SPOT_WIDTH = 0.5
_MIN_TAP = 1e-3  # of the peak


def camera_shake(size: int, generator: torch.Generator) -> Tensor:
    """A (size, size) kernel, centred on its centroid, on the CPU.

    The path is a steady drift plus tremors that weaken with frequency, so it bends, and is brighter
    where the camera slows. A lens spot of half a pixel draws it.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.simulate import camera_shake
    >>> camera_shake(15, torch.Generator().manual_seed(0)).shape
    torch.Size([15, 15])
    """
    if size < 1 or size % 2 == 0:
        raise ValueError(f"a kernel's size must be odd and positive, got {size}")
    time = torch.linspace(0, 1, _PATH_SAMPLES)
    frequencies = torch.arange(1.0, _TREMORS + 1)[:, None]
    phases = 2 * torch.pi * torch.rand(2, _TREMORS, 1, generator=generator)
    amplitudes = torch.randn(2, _TREMORS, 1, generator=generator) / frequencies**1.5
    tremor = (amplitudes * torch.sin(torch.pi * frequencies * time + phases)).sum(1)
    path = torch.randn(2, 1, generator=generator) * time + tremor
    path = path - path.mean(1, keepdim=True)
    path = path * max(size // 2 - 1.5, 0) / path.abs().max()
    return prune(trail_kernel(path.T, size, _SPOT_WIDTH)[None], _MIN_TAP)[0]


def shake(sharp: Tensor, kernel: Tensor, noise: float, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """Blur (C, H, W) with no invented border and add noise. Returns it, and `sharp` cropped alike.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.simulate import shake
    >>> blurred, sharp = shake(torch.rand(3, 40, 40), torch.ones(5, 5) / 25, 0.01, torch.Generator())
    >>> blurred.shape
    torch.Size([3, 36, 36])
    """
    blurred = convolve(sharp[None], kernel.to(sharp), "valid")[0]
    grain = torch.randn(blurred.shape, generator=generator).to(blurred)
    top, left = ((side - 1) // 2 for side in kernel.shape)
    cropped = sharp[:, top : top + blurred.shape[1], left : left + blurred.shape[2]]
    return (blurred + noise * grain).clamp(0, 1), cropped
