"""Shaken photos with a known answer, from scikit-image's samples and seeded camera paths."""

import torch
from torch import Tensor

from ..config import unknown
from ..ops.convolution import convolve
from ..ops.kernels import offsets

# These ship inside scikit-image's wheel; most of its other samples are downloads.
PHOTOS = ("astronaut", "camera", "chelsea", "coffee", "rocket")

_TREMORS = 5
_PATH_SAMPLES = 1024
_SPOT_WIDTH = 0.5


def camera_shake(size: int, generator: torch.Generator) -> Tensor:
    """A (size, size) kernel, centred on its centroid, on the CPU.

    The path is a steady drift plus tremors that weaken with frequency, so it bends, and is brighter
    where the camera slows. A lens spot of half a pixel draws it.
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
    rows, columns = torch.exp(-0.5 * ((offsets(size, path) - path[..., None]) / _SPOT_WIDTH) ** 2)
    kernel = rows.T @ columns
    kernel = kernel * (kernel > 1e-3 * kernel.max())
    return kernel / kernel.sum()


def shake(sharp: Tensor, kernel: Tensor, noise: float, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """Blur (C, H, W) with no invented border and add noise. Returns it, and `sharp` cropped alike."""
    blurred = convolve(sharp[None], kernel.to(sharp), "valid")[0]
    grain = torch.randn(blurred.shape, generator=generator).to(blurred)
    top, left = ((side - 1) // 2 for side in kernel.shape)
    cropped = sharp[:, top : top + blurred.shape[1], left : left + blurred.shape[2]]
    return (blurred + noise * grain).clamp(0, 1), cropped


def sample_photo(name: str) -> Tensor:
    """One of `PHOTOS`, as (C, H, W) from 0 to 1."""
    from skimage import data

    if name not in PHOTOS:
        raise unknown("sample photo", name, PHOTOS)
    return _as_tensor(getattr(data, name)())


def stereo_pair() -> tuple[Tensor, Tensor]:
    """Left and right views of a motorcycle (Middlebury 2014; Scharstein et al.), each (3, H, W)."""
    from skimage import data

    left, right, _ = data.stereo_motorcycle()
    return _as_tensor(left), _as_tensor(right)


def _as_tensor(pixels: object) -> Tensor:
    return torch.atleast_3d(torch.tensor(pixels)).permute(2, 0, 1).contiguous() / 255
