"""The interface of a denoiser, which is DeepInverse's too, and the patch mixture as one."""

from collections.abc import Callable

from torch import Tensor, nn

from ..ops.colour import from_opponent, to_opponent
from ..ops.noise import noise_level
from ..settings import require_count
from .mixture import PatchMixture
from .patch_denoiser import denoise_patches

Denoiser = Callable[[Tensor, Tensor], Tensor]
"""From images (B, C, H, W) under white noise, and its standard deviation, to clean ones."""


class MixtureDenoiser(nn.Module):
    """Every `stride`-th patch under its likeliest Gaussian. The borders wrap around."""

    def __init__(self, mixture: PatchMixture, stride: int, rank: int | None) -> None:
        super().__init__()
        check_patch_grid(mixture, stride, rank)
        self.mixture, self.stride, self.rank = mixture, stride, rank

    def forward(self, image: Tensor, sigma: Tensor | float) -> Tensor:
        is_colour, noise = image.shape[1] == 3, noise_level(image, sigma)
        planes = to_opponent(image) if is_colour else image
        clean = denoise_patches(self.mixture, planes, noise, self.stride, self.rank, 0)
        return from_opponent(clean) if is_colour else clean


def check_patch_grid(mixture: PatchMixture, stride: int, rank: int | None) -> None:
    require_count(stride=stride, rank=1 if rank is None else rank)
    if stride > mixture.patch_size:
        raise ValueError(f"stride must be at most the patch size of {mixture.patch_size}, got {stride}")
