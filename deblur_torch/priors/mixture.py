"""A mixture of zero-mean Gaussians on patches with their mean removed (Zoran and Weiss 2011)."""

import math

import torch
from torch import Tensor, nn

from ..ops.groups import Blocks, chunk_length

_BLOCK = 64


class PatchMixture(nn.Module):
    """`covariances` (K, D, D) of square patches, with mixing `weights` (K,) that sum to 1."""

    log_weights: Tensor
    variances: Tensor  # (K, D), largest first
    axes: Tensor  # (K, D, D), one a column

    def __init__(self, weights: Tensor, covariances: Tensor) -> None:
        super().__init__()
        variances, axes = torch.linalg.eigh(covariances)
        self.register_buffer("log_weights", weights.log())
        self.register_buffer("variances", variances.flip(-1).clamp_min(0))
        self.register_buffer("axes", axes.flip(-1))
        self.patch_size = math.isqrt(covariances.shape[-1])

    def costs(self, patches: Tensor, noise_variance: float) -> Tensor:
        """(n, K): −2 log p(patch, component), less a constant, for patches (n, D) under white noise."""
        costs = _Costs(self, patches.new_full((1, 1, 1), noise_variance), None)
        return torch.cat([costs(chunk[None])[0] for chunk in patches.split(costs.chunk)])

    def denoise(self, patches: Tensor, noise_variance: Tensor, rank: int | None = None) -> Tensor:
        """Wiener-filter mean-free patches (B, n, D), each with its likeliest component.

        `noise_variance` is (B, 1, 1). With a `rank`, the choice takes each component's spectrum as
        flat beyond that many axes (Parameswaran et al. 2019).
        """
        components = len(self.axes)
        with torch.no_grad():
            costs = _Costs(self, noise_variance, rank)
            labels = torch.cat([costs(chunk).argmin(-1) for chunk in patches.split(costs.chunk, 1)], 1)
            labels += components * torch.arange(len(patches), device=patches.device)[:, None]
        axes, variances = self.axes.to(patches), self.variances.to(patches)
        filters = ((axes * (variances / (variances + noise_variance))[:, :, None]) @ axes.mT).flatten(0, 1)
        blocks = Blocks.by_label(labels.flatten(), len(filters), _BLOCK)
        chunk, filtered = chunk_length(patches, filters[0].numel()), []
        for groups, items in zip(blocks.groups.split(chunk), blocks.items.split(chunk), strict=True):
            rows = patches.flatten(0, 1).index_select(0, items.flatten()).unflatten(0, items.shape)
            filtered.append((rows @ filters.index_select(0, groups)).flatten(0, 1))
        return torch.cat(filtered).index_select(0, blocks.slots).view_as(patches)


class _Costs:
    """Every component's cost from one matrix product."""

    def __init__(self, mixture: PatchMixture, noise_variance: Tensor, rank: int | None) -> None:
        variances = mixture.variances.to(noise_variance) + noise_variance
        dimensions = variances.shape[-1] - 1  # the last axis is the mean, which is gone
        self.rank = min(rank or dimensions, dimensions - 1)
        head, tail = (
            variances[..., : self.rank],
            variances[..., self.rank : dimensions].mean(-1, keepdim=True),
        )
        # ‖x‖² / tail, less what the leading axes take off it.
        gains = (1 / tail - 1 / head).clamp_min(0).sqrt()
        axes = mixture.axes.to(noise_variance)[..., : self.rank] * gains[:, :, None]
        self.projection = axes.permute(0, 2, 3, 1).flatten(2)
        self.precision = 1 / tail.mT
        volume = head.log().sum(-1, keepdim=True) + (dimensions - self.rank) * tail.log()
        self.offset = volume.mT - 2 * mixture.log_weights.to(noise_variance)
        self.chunk = chunk_length(noise_variance, len(variances) * self.projection.shape[-1])

    def __call__(self, patches: Tensor) -> Tensor:
        explained = (patches @ self.projection).square_().unflatten(-1, (self.rank, -1)).sum(-2)
        return torch.addcmul(self.offset, patches.square().sum(-1, keepdim=True), self.precision).sub_(
            explained
        )
