"""The small U-Net that one stage of the learned solver is made of."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

FOLDED = 12  # the channels of an RGB image whose 2×2 blocks are stacked
STRIDE = 8


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = (nn.Conv2d(width, width, 3, padding=1) for _ in range(2))

    def forward(self, features: Tensor) -> Tensor:
        return features + self.second(F.silu(self.first(features)))


class StageNetwork(nn.Module):
    """From `images` folded pictures and `planes` plain ones to a folded correction and `gates` maps.

    It works at half size and below, and hands its features on to the next stage.
    """

    basis: Tensor

    def __init__(self, images: int, planes: int, gates: int, widths: tuple[int, int, int]) -> None:
        super().__init__()
        fine, middle, coarse = widths
        self.register_buffer("basis", _decorrelating_basis(), persistent=False)
        self.images, self.planes, self.gates = images, planes, gates
        self.enter = nn.Conv2d(images * FOLDED + planes, fine, 3, padding=1)
        self.down = nn.ModuleList([nn.Conv2d(fine, middle, 2, 2), nn.Conv2d(middle, coarse, 2, 2)])
        self.blocks = nn.ModuleList([Residual(middle), Residual(coarse)])
        self.up = nn.ModuleList([nn.ConvTranspose2d(middle, fine, 2, 2), nn.ConvTranspose2d(coarse, middle, 2, 2)])
        self.merge = nn.Conv2d(fine, fine, 3, padding=1)
        self.leave = nn.Conv2d(fine, FOLDED + gates, 3, padding=1, bias=False)
        nn.init.zeros_(self.leave.weight)

    def forward(self, inputs: Tensor, memory: Tensor | None) -> tuple[Tensor, Tensor]:
        """The correction and the gates as one tensor, and the memory for the next stage."""
        identity = torch.eye(max(self.planes, self.gates), device=inputs.device, dtype=inputs.dtype)
        # Neighbouring pixels and colours are nearly equal, which would make training slow. The
        # change of basis that parts them is folded into the weights, where it costs nothing.
        into = torch.block_diag(*[self.basis] * self.images, identity[: self.planes, : self.planes])
        back = torch.block_diag(self.basis.T / 200, identity[: self.gates, : self.gates] / 4)
        fine = F.conv2d(inputs, torch.einsum("oiyx,ij->ojyx", self.enter.weight, into), self.enter.bias, padding=1)
        fine = F.silu(fine) if memory is None else F.silu(fine + memory)
        middle = self.down[0](fine)
        middle = self.blocks[0](middle + self.up[1](self.blocks[1](self.down[1](F.silu(middle)))))
        fine = fine + F.silu(self.merge(fine + self.up[0](middle)))
        return F.conv2d(fine, torch.einsum("po,oiyx->piyx", back, self.leave.weight), padding=1), fine


def _decorrelating_basis() -> Tensor:
    """(12, 12): opponent colours times Haar's wavelets, each scaled to matter about as much."""
    colours = F.normalize(torch.tensor([[1.0, 1, 1], [1, 0, -1], [1, -2, 1]]), dim=1)
    haar = torch.tensor([[1.0, 1], [1, -1]]) / math.sqrt(2)
    gains = torch.tensor([1.5, 8, 8, 10, 4, 8, 8, 8, 5, 8, 8, 8])
    return gains[:, None] * torch.kron(colours, torch.kron(haar, haar))
