"""The learned solver's layers: two filter banks, and U-Nets that gate their responses.

At initialisation this is a DCT denoiser, so it trains quickly. Its additive term is bounded by the noise
level, so it cannot invent detail.
Images are folded: their 2×2 blocks are stacked as channels, 12 for colour and 4 for grey.
"""

import copy
import math
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor, nn
from torch.nn import functional as F

STRIDE = 8
FINE_FILTERS, WIDE_FILTERS = 56, 24
GUIDES, GATES = 6, 5

Network = TypeVar("Network", bound=nn.Module)


def in_type_of(network: Network, image: Tensor) -> Network:
    """`network`, or a copy of it where `image` has another device or type: operators follow their input."""
    weight = next(network.parameters())
    if (weight.device, weight.dtype) == (image.device, image.dtype):
        return network
    # The copy's tensors are made from the network's own, so gradients still reach those.
    moved = {id(weights): weights.to(image) for weights in (*network.parameters(), *network.buffers())}
    return copy.deepcopy(network, moved)


def writable(values: Tensor) -> Tensor:
    """`values` to overwrite, or a copy if a gradient needs them. On a CPU, allocation is the main cost."""
    return values.clone() if values.requires_grad else values


def _rectified(features: Tensor) -> Tensor:
    """Leaky ReLU is positively homogeneous, so it acts alike at any contrast."""
    return F.leaky_relu_(features, 0.05)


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
        halved = F.conv2d(_rectified(self.first(features)), 0.5 * self.second.weight, padding=1)
        return halved.add_(features)


class Responses(NamedTuple):
    values: Tensor  # in units of twice the noise
    energies: Tensor  # about 0 within the noise, and growing slowly beyond

    def discarded(self, log_odds: Tensor) -> Tensor:
        """The part to discard, given the `log_odds` that a faint response is noise. Overwrites those."""
        return writable(log_odds.sub_(self.energies, alpha=2).sigmoid_()).mul_(self.values)


class FilterBank(nn.Module):
    """Overlapping `filters` (n, 3, side, side), a third of their side apart, and a learned change to them.

    `overlaps` (n,) say how many of each one's positions cover a pixel.
    """

    analysis: Tensor
    synthesis: Tensor

    def __init__(self, filters: Tensor, overlaps: Tensor) -> None:
        super().__init__()
        filters = F.pixel_unshuffle(filters, 2)
        self.stride = filters.shape[-1] // 3
        self.register_buffer("analysis", filters, persistent=False)
        self.register_buffer("synthesis", filters / overlaps.view(-1, 1, 1, 1), persistent=False)
        self.analysis_change, self.synthesis_change = (
            nn.Parameter(torch.zeros_like(filters)) for _ in range(2)
        )

    @classmethod
    def fine(cls) -> "FilterBank":
        """6×6 cosines on brightness; the lowest of them and the finest wavelets on two colour differences."""
        waves, (grey, warm, pink) = _cosines(6), _opponent_colours()
        haar = torch.tensor([[1.0, 1], [1, -1]])
        finest = F.pad(torch.einsum("ay,bx->abyx", haar, haar).flatten(0, 1)[1:, None] / 2, (2,) * 4)
        filters = torch.cat([waves * grey, waves[:8] * warm, waves[:7] * pink, finest * warm, finest * pink])
        return cls(filters, torch.where(torch.arange(FINE_FILTERS) < FINE_FILTERS - 6, 9, 1.2))

    @classmethod
    def wide(cls) -> "FilterBank":
        """The lowest 12×12 cosines, for the slow ripples that a long trail leaves."""
        waves, (grey, warm, pink) = _cosines(12), _opponent_colours()
        filters = torch.cat([waves[:14] * grey, waves[:5] * warm, waves[:5] * pink])
        return cls(filters, torch.full((WIDE_FILTERS,), 9.0))

    def forward(self, folded: Tensor) -> Responses:
        """Of a folded image in units of twice its noise."""
        change = self.analysis_change.unflatten(1, (3, 4))
        change = change - change.mean((2, 3, 4), keepdim=True)  # a plain area must give no response
        filters = self.analysis + 0.2 / self.stride * change.flatten(1, 2)
        filters = filters if folded.shape[1] == 12 else filters.unflatten(1, (3, 4)).sum(1)
        values = F.conv2d(F.pad(folded, (self.stride,) * 4, mode="replicate"), filters, stride=self.stride)
        return Responses(values, (values * values).add_(1).log_())  # log1p is six times as slow on a CPU

    def merge(self, responses: Tensor, grey: bool) -> Tensor:
        filters = self.synthesis + 0.03 / self.stride * self.synthesis_change
        filters = filters.unflatten(1, (3, 4)).mean(1) if grey else filters
        if self.stride == 1:  # the same, and twice as fast on a CPU
            return F.conv2d(responses, filters.transpose(0, 1).flip(2, 3), padding=1)
        return F.conv_transpose2d(responses, filters, stride=self.stride, padding=self.stride)


class LogOdds(nn.Conv2d):
    """Starts out as the constant `start`."""

    def __init__(self, inputs: int, outputs: int, start: float) -> None:
        super().__init__(inputs, outputs, 1)
        self.start = start
        for values in self.parameters():
            nn.init.zeros_(values)

    def forward(self, features: Tensor) -> Tensor:
        assert self.bias is not None
        return F.conv2d(features, 2 * self.weight, 2 * self.bias + self.start)


class StageNetwork(nn.Module):
    """A U-Net that reads both banks' energies, and hands its features on to the next stage."""

    def __init__(self, widths: tuple[int, int, int]) -> None:
        super().__init__()
        fine, middle, coarse = widths
        self.read_fine, self.read_guides = (
            nn.Conv2d(FINE_FILTERS, fine, 1),
            nn.Conv2d(GUIDES, fine, 1, bias=False),
        )
        self.read_wide = nn.Conv2d(WIDE_FILTERS, middle, 1, bias=False)
        pairs = ((fine, middle), (middle, coarse))
        self.down = nn.ModuleList(nn.Conv2d(narrow, wide, 2, 2, bias=False) for narrow, wide in pairs)
        self.up = nn.ModuleList(nn.ConvTranspose2d(wide, narrow, 2, 2, bias=False) for narrow, wide in pairs)
        self.blocks, self.merge = nn.ModuleList([Residual(middle), Residual(coarse)]), Balanced(fine)
        self.on_fine, self.on_wide = LogOdds(fine, FINE_FILTERS, 2.5), LogOdds(middle, WIDE_FILTERS, -1.0)
        self.gates = LogOdds(fine, GATES, 0.0)

    def forward(
        self, fine: Responses, wide: Responses, guides: Tensor, memory: Tensor, signs: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """What to discard of the `fine` and the `wide` responses, the `GATES` maps, and the features."""
        top = self.read_fine(fine.energies).add_(self.read_guides(guides)).add_(memory, alpha=0.5)
        top = _rectified(top if signs is None else top.add_(signs, alpha=2))
        middle = self.down[0](top).add_(self.read_wide(wide.energies), alpha=0.5)
        middle = self.blocks[0](self.up[1](self.blocks[1](self.down[1](middle))).add_(middle))
        top = writable(_rectified(self.merge(self.up[0](middle).add_(top)))).add_(top)
        return fine.discarded(self.on_fine(top)), wide.discarded(self.on_wide(middle)), self.gates(top), top


class SignedPath(nn.Module):
    """Lets a stage see the signs of its responses, and so the side of an edge, and add a small change.

    It starts out without effect.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.read, self.write = (
            nn.Conv2d(FINE_FILTERS, width, 1, bias=False),
            nn.Conv2d(width, 12, 1, bias=False),
        )
        for values in self.parameters():
            nn.init.zeros_(values)

    def features(self, fine: Responses) -> Tensor:
        signs = self.read(fine.values)
        return writable(signs).div_(signs.abs().add_(1))

    def change(self, features: Tensor, grey: bool) -> Tensor:
        """A folded image from −1 to 1."""
        weight = self.write.weight.unflatten(0, (3, 4)).mean(0) if grey else self.write.weight
        return F.softsign(F.conv2d(features, 0.2 * weight))


def _cosines(side: int) -> Tensor:
    """(side² − 1, 1, side, side), from the slowest up, without the constant."""
    index = torch.arange(float(side))
    cosines = F.normalize(torch.cos(math.pi / side * index[:, None] * (index + 0.5)), dim=1)
    waves = torch.einsum("ay,bx->abyx", cosines, cosines).flatten(0, 1)
    return waves[(index[:, None] + index).flatten().argsort(stable=True)[1:], None]


def _opponent_colours() -> Tensor:
    return F.normalize(torch.tensor([[1.0, 1, 1], [1, 0, -1], [1, -2, 1]]), dim=1)[..., None, None]
