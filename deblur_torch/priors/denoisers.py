"""The interface of a denoiser, which is DeepInverse's too, and the patch mixture as one."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from ..config.checks import require_count
from ..ops.colour import from_opponent, to_opponent
from ..ops.noise import noise_level
from .mixture import PatchMixture
from .patch_denoiser import denoise_patches

Denoiser = Callable[[Tensor, Tensor], Tensor]
"""From images (B, C, H, W) under white noise, and its standard deviation, to clean ones."""


class MixtureDenoiser(nn.Module):
    """Wiener-filters each patch under its likeliest Gaussian. The borders wrap around.

    Parameters
    ----------
    mixture : PatchMixture
        The patch prior.
    stride, rank : int and int or None
        Between patches, and of each Gaussian. 1 and None are exact, and slow.
    """

    def __init__(self, mixture: PatchMixture, stride: int, rank: int | None) -> None:
        super().__init__()
        check_patch_grid(mixture, stride, rank)
        self.mixture, self.stride, self.rank = mixture, stride, rank

    def forward(self, image: Tensor, sigma: Tensor | float) -> Tensor:
        is_colour, noise = image.shape[1] == 3, noise_level(image, sigma)
        planes = to_opponent(image) if is_colour else image
        clean = denoise_patches(self.mixture, planes, noise, self.stride, self.rank, 0)
        return from_opponent(clean) if is_colour else clean


def first_weight(denoiser: Denoiser) -> Tensor | None:
    """A network's first filter bank or matrix, whose device and type its input must have."""
    weights = denoiser.parameters() if isinstance(denoiser, nn.Module) else ()
    return next((weight for weight in weights if weight.ndim > 1 and weight.is_floating_point()), None)


def fixed_channels(denoiser: Denoiser) -> int | None:
    """1 or 3 for a network of DeepInverse's, whose first layer takes the image and perhaps a map of σ."""
    if not any(kind.__module__.startswith("deepinv.") for kind in type(denoiser).__mro__):
        return None
    modules = denoiser.modules() if isinstance(denoiser, nn.Module) else ()
    layers = [module for module in modules if isinstance(module, nn.Conv2d)]
    channels = layers[-1].out_channels if layers else 0
    return channels if channels in (1, 3) and layers[0].in_channels - channels in (0, 1) else None


def in_channels(denoiser: Denoiser, channels: int | None, image: Tensor, sigma: Tensor) -> Tensor:
    """Denoise any number of channels with a `denoiser` that takes 1 or 3, or any if that is None."""
    if channels in (None, image.shape[1]):
        return denoiser(image, sigma)
    if image.shape[1] > 1:
        return torch.cat([in_channels(denoiser, channels, plane, sigma) for plane in image.split(1, 1)], 1)
    # Three copies share their noise, so their mean is as noisy as that of independent channels under √3 σ.
    return denoiser(image.repeat(1, 3, 1, 1), sigma * 3**0.5).mean(1, keepdim=True)


def check_patch_grid(mixture: PatchMixture, stride: int, rank: int | None) -> None:
    require_count(stride=stride, rank=1 if rank is None else rank)
    if stride > mixture.patch_size:
        raise ValueError(f"stride must be at most the patch size of {mixture.patch_size}, got {stride}")
