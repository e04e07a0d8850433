"""What the learned solver is made of: a bank of filters, and U-Nets that choose which responses to keep.

Before any training that is a DCT denoiser, so minutes on a CPU go a long way. And since it can only
weigh what is there, it invents no detail. Images are folded: their 2×2 blocks are stacked as channels.
"""

import copy
import math
from typing import TypeVar

import torch
from torch import Tensor, nn
from torch.nn import functional as F

STRIDE = 8
FILTERS = 56

_SIDE = 6  # of a filter, in pixels
_COLOUR_WAVES = 7

Network = TypeVar("Network", bound=nn.Module)


def in_type_of(network: Network, image: Tensor) -> Network:
    """`network`, or a copy of it where `image` has another device or type: operators follow their input."""
    weight = next(network.parameters())
    if (weight.device, weight.dtype) == (image.device, image.dtype):
        return network
    return copy.deepcopy(network).to(image.device, image.dtype)


def _rectified(features: Tensor) -> Tensor:
    """It has no scale of its own, so it can tell detail from noise however faint both are."""
    return F.leaky_relu(features, 0.05)


class Balanced(nn.Conv2d):
    """A 3×3 filter bank whose outputs sum to zero, so that training cannot switch them all off."""

    def __init__(self, width: int) -> None:
        super().__init__(width, width, 3, padding=1, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        return F.conv2d(features, self.weight - self.weight.mean(0), padding=1)


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = Balanced(width), nn.Conv2d(width, width, 3, padding=1, bias=False)
        nn.init.zeros_(self.second.weight)

    def forward(self, features: Tensor) -> Tensor:
        return features.add(self.second(_rectified(self.first(features))), alpha=0.5)


class FilterBank(nn.Module):
    """Cosines on brightness, and the lowest cosines and the finest wavelets on two colour differences."""

    analysis: Tensor
    synthesis: Tensor

    def __init__(self) -> None:
        super().__init__()
        filters, overlaps = _first_filters()
        self.register_buffer("analysis", filters, persistent=False)
        self.register_buffer("synthesis", filters / overlaps, persistent=False)
        self.analysis_change, self.synthesis_change = (
            nn.Parameter(torch.zeros_like(filters)) for _ in range(2)
        )

    def forward(self, folded: Tensor) -> Tensor:
        change = self.analysis_change.unflatten(1, (3, 4))
        change = change - change.mean((2, 3, 4), keepdim=True)  # a plain area must give no response
        return F.conv2d(F.pad(folded, (1,) * 4, mode="replicate"), self.analysis + 0.2 * change.flatten(1, 2))

    def merge(self, responses: Tensor) -> Tensor:
        return F.conv_transpose2d(responses, self.synthesis + 0.03 * self.synthesis_change, padding=1)


class StageNetwork(nn.Module):
    """A U-Net from `inputs` maps to `outputs`, which hands its features on to the next stage."""

    def __init__(self, inputs: int, outputs: int, widths: tuple[int, int, int]) -> None:
        super().__init__()
        fine, middle, coarse = widths
        self.enter, self.leave = nn.Conv2d(inputs, fine, 1), nn.Conv2d(fine, outputs, 1)
        pairs = ((fine, middle), (middle, coarse))
        self.down = nn.ModuleList(nn.Conv2d(narrow, wide, 2, 2, bias=False) for narrow, wide in pairs)
        self.up = nn.ModuleList(nn.ConvTranspose2d(wide, narrow, 2, 2, bias=False) for narrow, wide in pairs)
        self.blocks, self.merge = nn.ModuleList([Residual(middle), Residual(coarse)]), Balanced(fine)
        for values in self.leave.parameters():
            nn.init.zeros_(values)

    def forward(self, inputs: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        fine = _rectified(self.enter(inputs).add(memory, alpha=0.5))
        middle = self.down[0](fine)
        middle = self.blocks[0](middle + self.up[1](self.blocks[1](self.down[1](middle))))
        fine = fine + _rectified(self.merge(fine + self.up[0](middle)))
        return self.leave(fine), fine


def energies(responses: Tensor) -> Tensor:
    """About 0 for a response within the noise, and growing slowly beyond; `responses` are in its units."""
    return (0.25 * responses.square()).log1p()


def _first_filters() -> tuple[Tensor, Tensor]:
    """(FILTERS, 12, 3, 3), and how many of each filter's positions cover a pixel."""
    index = torch.arange(float(_SIDE))
    cosines = F.normalize(torch.cos(math.pi / _SIDE * index[:, None] * (index + 0.5)), dim=1)
    waves = torch.einsum("ay,bx->abyx", cosines, cosines).flatten(0, 1)
    waves = waves[(index[:, None] + index).flatten().argsort(stable=True)[1:]]
    haar = torch.tensor([[1.0, 1], [1, -1]])
    finest = F.pad(torch.einsum("ay,bx->abyx", haar, haar).flatten(0, 1)[1:] / 2, (2,) * 4)
    grey, warm, pink = F.normalize(torch.tensor([[1.0, 1, 1], [1, 0, -1], [1, -2, 1]]), dim=1)[
        ..., None, None
    ]
    smooth = [
        waves[:, None] * grey,
        waves[: _COLOUR_WAVES + 1, None] * warm,
        waves[:_COLOUR_WAVES, None] * pink,
    ]
    filters = torch.cat([*smooth, finest[:, None] * warm, finest[:, None] * pink])
    overlaps = torch.where(torch.arange(FILTERS) < FILTERS - 6, (_SIDE // 2) ** 2, 1.2)
    return F.pixel_unshuffle(filters, 2), overlaps.view(-1, 1, 1, 1)
