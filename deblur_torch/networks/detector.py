"""The blur detector: whether a picture shows any blur, judged with no kernel."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .estimator import compressed
from .unet import GatedBlock, in_multiples

_WIDTHS = (24, 48, 64, 96)
_MIN_SLOPE = 1e-3  # about a quarter of an 8-bit step
_MAX_ATTENTION = 3.0  # in the logarithm of a weight, so that no small part decides alone


class DetectorNetwork(nn.Module):
    """A convolutional encoder, whose features are pooled by attention over all the patches of a photo."""

    def __init__(self) -> None:
        super().__init__()
        layers: list[nn.Module] = [nn.Conv2d(4, _WIDTHS[0], 4, 2, 1), GatedBlock(_WIDTHS[0])]
        for narrow, wide in pairwise(_WIDTHS):
            layers += [nn.Conv2d(narrow, wide, 2, 2), GatedBlock(wide)]
        self.encode, width = nn.Sequential(*layers), _WIDTHS[-1]
        self.attention = nn.Linear(width, width)
        self.head = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, 1)
        )

    def forward(self, patches: Tensor) -> Tensor:
        """(B, 1 + n): the log-odds of a blur in each photo, and in each of its patches (B, n, h, w) alone."""
        corner = patches[..., :-1, :-1]
        slopes = torch.stack([patches[..., 1:, :-1] - corner, patches[..., :-1, 1:] - corner], 2)
        unit = 2 * slopes.abs().mean((2, 3, 4), keepdim=True) + _MIN_SLOPE
        contrast = (unit.log() / 2 + 1.5).expand_as(slopes[:, :, :1])
        planes = torch.cat([compressed(slopes / unit), 2 * corner[:, :, None].clamp(0, 1) - 1, contrast], 2)
        features = self.encode(in_multiples(planes.flatten(0, 1), 16))
        features = features.flatten(2).mT.unflatten(0, patches.shape[:2])
        weights = (_MAX_ATTENTION * F.softsign(self.attention(features))).exp()
        sums = torch.stack([weights * features, weights]).sum(3)
        weighted, total = torch.cat([sums.sum(2, keepdim=True), sums], 2)
        return self.head(weighted / total)[..., 0]
