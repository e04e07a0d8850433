"""Estimating the noise in a blurred photo."""

import math
from numbers import Real

import torch
from torch import Tensor
from torch.nn import functional as F

_BLOCK = 8
_MAX_BLOCKS = 128  # along each side
MIN_NOISE = 1e-3  # about what rounding to 8 bits adds


def estimate_noise(image: Tensor, share: float = 0.5) -> Tensor:
    """(B, 1, 1, 1): the standard deviation of one channel's white noise.

    Blur leaves little but noise in the highest frequencies of 8×8 blocks. Blocks are ranked by
    their middle frequencies, which are independent of those, and the quietest `share` is measured.
    """
    if min(image.shape[-2:]) < _BLOCK:
        return image.new_full((len(image), 1, 1, 1), MIN_NOISE)
    high, middle, clipped = _block_energies(image)
    rank = middle.masked_fill(clipped, math.inf).argsort(stable=True)
    usable = (~clipped).sum(1, keepdim=True)
    usable = torch.where(usable > 0, usable, rank.shape[1])
    quiet = (torch.arange(rank.shape[1], device=image.device) < share * usable).to(image.dtype)
    variance = (high.gather(1, rank) * quiet).sum(1) / quiet.sum(1)
    return variance.sqrt().clamp_min(MIN_NOISE).view(-1, 1, 1, 1)


def block_grain(image: Tensor) -> Tensor:
    """(B, 3): the amplitude of the highest frequencies that 30%, 55% and 80% of the 8×8 blocks stay under."""
    if min(image.shape[-2:]) < _BLOCK:
        return image.new_zeros(len(image), 3)
    ordered = _block_energies(image)[0].sort(stable=True).values
    return torch.stack([ordered[:, int(rank * ordered.shape[1])] for rank in (0.3, 0.55, 0.8)], 1).sqrt()


def _block_energies(image: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """(B, blocks) each: the mean power of the high frequencies, that of the middle ones, and clipping."""
    strides = [_BLOCK * math.ceil(side / (_BLOCK * _MAX_BLOCKS)) for side in image.shape[-2:]]
    blocks = image.detach().unfold(2, _BLOCK, strides[0]).unfold(3, _BLOCK, strides[1]).flatten(1, 3)
    index = torch.arange(_BLOCK, device=image.device, dtype=image.dtype)
    cosines = F.normalize(torch.cos(math.pi / _BLOCK * index[:, None] * (index + 0.5)), dim=1)
    energy = (cosines @ blocks @ cosines.T).square().flatten(2)
    order = (index[:, None] + index).flatten()
    high, middle = (order >= 9).to(image.dtype), ((order >= 3) & (order < 9)).to(image.dtype)
    # Clipped blocks have lost their noise.
    clipped = (blocks.amax((-2, -1)) >= 1) | (blocks.amin((-2, -1)) <= 0) | (energy @ middle < 1e-10)
    return energy @ high / high.sum(), energy @ middle / middle.sum(), clipped


def check_noise(noise: object) -> None:
    """A noise setting is "auto" or a standard deviation."""
    number = isinstance(noise, Real) and not isinstance(noise, bool)
    if noise != "auto" and not (number and 0 <= noise < 1):  # type: ignore[operator]
        raise ValueError(
            f"noise must be auto or a standard deviation from 0 to 1, such as 0.01; got {noise!r}"
        )


def noise_level(image: Tensor, noise: float | str | Tensor) -> Tensor:
    """(B, 1, 1, 1) from a noise setting."""
    if isinstance(noise, Tensor):
        return noise.to(image).reshape(-1, 1, 1, 1).expand(len(image), 1, 1, 1).clamp_min(MIN_NOISE)
    check_noise(noise)
    if isinstance(noise, str):
        return estimate_noise(image)
    return image.new_full((len(image), 1, 1, 1), max(float(noise), MIN_NOISE))
