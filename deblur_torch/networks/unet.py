"""A small U-Net of gated blocks, shaped to be quick on a CPU."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..ops.fourier import spatial_shape


class GatedBlock(nn.Module):
    """A residual 3×3 convolution with a gated linear unit."""

    def __init__(self, width: int, dilation: int = 1) -> None:
        super().__init__()
        self.conv = nn.Conv2d(width, width, 3, padding=dilation, dilation=dilation)
        self.mix = nn.Conv2d(width // 2, width, 1, bias=False)
        with torch.no_grad():
            self.conv.weight.mul_(2)

    def forward(self, features: Tensor) -> Tensor:
        return self.mix(F.glu(self.conv(features), 1)).add_(features)


class GlobalContext(nn.Module):
    """Adds a function of the features' mean to every position, so that each knows the whole picture."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.expand, self.reduce = nn.Linear(width, 2 * width), nn.Linear(width, width)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.reduce(F.glu(self.expand(features.mean((2, 3)))))[..., None, None]


class Head(nn.Conv2d):
    """A 1×1 output layer that starts near zero, so that training starts from the classical algorithm."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 1)
        with torch.no_grad():
            for values in self.parameters():
                values.mul_(0.03)


class UNet(nn.Module):
    """It works at a half, a quarter and an eighth of the picture's size, with those `widths`.

    A `local` one takes no mean over the picture, so tiles of a photo get the same answers as the whole.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        widths: tuple[int, int, int],
        last_blocks: int = 1,
        local: bool = False,
    ) -> None:
        super().__init__()
        half, quarter, eighth = widths
        self.read = nn.Conv2d(inputs, half, 2, 2)
        self.encode = nn.ModuleList([GatedBlock(half), GatedBlock(quarter)])
        self.down = nn.ModuleList([nn.Conv2d(half, quarter, 2, 2), nn.Conv2d(quarter, eighth, 2, 2)])
        self.bottom = nn.Sequential(
            GatedBlock(eighth), nn.Identity() if local else GlobalContext(eighth), GatedBlock(eighth, 2)
        )
        self.up = nn.ModuleList(
            [nn.ConvTranspose2d(eighth, quarter, 2, 2), nn.ConvTranspose2d(quarter, half, 2, 2)]
        )
        last = nn.Sequential(*(GatedBlock(half) for _ in range(last_blocks)))
        self.decode, self.head = nn.ModuleList([GatedBlock(quarter), last]), Head(half, 4 * outputs)

    def forward(self, planes: Tensor, context: Tensor) -> Tensor:
        """(B, outputs, H, W) from `planes` (B, inputs, H, W). `context` is added to the first features."""
        height, width = spatial_shape(planes)
        features, skips = self.read(in_multiples(planes, 8)).add_(context), []
        for block, down in zip(self.encode, self.down, strict=True):
            skips.append(block(features))
            features = down(skips[-1])
        features = self.bottom(features)
        for up, block in zip(self.up, self.decode, strict=True):
            features = block(up(features).add_(skips.pop()))
        return F.pixel_shuffle(self.head(features).contiguous(), 2)[..., :height, :width]


def in_multiples(planes: Tensor, stride: int) -> Tensor:
    """Padded with zeros to sides that `stride` divides, with the channels last in memory."""
    height, width = spatial_shape(planes)
    if height % stride or width % stride:
        planes = F.pad(planes, (0, -width % stride, 0, -height % stride))
    return planes.contiguous(memory_format=torch.channels_last)
