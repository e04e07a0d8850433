"""Published networks, run as their authors' test scripts run them."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

_NAFNET_WINDOW = 384  # pixels: 1.5 times the patches that it is trained on
_UFORMER_MULTIPLE = 128


class PublishedNetwork(nn.Module):
    """spandrel's call pads as the architecture needs, clips the result, and passes no gradient.

    The authors of NAFNet test it with local pooling, and those of Uformer in the middle of a black square.
    """

    def __init__(self, descriptor: Any) -> None:
        super().__init__()
        self.descriptor, self.model = descriptor, descriptor.model.eval()
        if descriptor.architecture.id == "NAFNet":
            for block in [layer for layer in self.model.modules() if hasattr(layer, "sca")]:
                # Each level has half the side and twice the channels of the one before.
                reduction = block.conv1.in_channels // self.model.intro.out_channels
                block.sca[0] = LocalPooling(max(_NAFNET_WINDOW // reduction, 1))

    def forward(self, image: Tensor) -> Tensor:
        if self.descriptor.architecture.id != "Uformer":
            return self.descriptor(image)
        height, width = image.shape[-2:]
        side = _UFORMER_MULTIPLE * math.ceil(max(height, width) / _UFORMER_MULTIPLE)
        top, left = (side - height) // 2, (side - width) // 2
        square = F.pad(image, (left, side - width - left, top, side - height - top))
        return self.descriptor(square)[..., top : top + height, left : left + width]


class LocalPooling(nn.Module):
    """The mean over a `window`, in place of global pooling: Chu et al.'s test-time local converter (2022).

    Near an edge the window stays inside the image. An image that fits in it gets its global mean.
    """

    def __init__(self, window: int) -> None:
        super().__init__()
        self.window = window

    def forward(self, features: Tensor) -> Tensor:
        for dim in (-1, -2):
            length, window = features.shape[dim], self.window
            if length <= window:
                features = features.mean(dim, keepdim=True)
                continue
            sums = F.pad(features.cumsum(dim), (1, 0) if dim == -1 else (0, 0, 1, 0))
            starts = (torch.arange(length, device=sums.device) - (window - 1) // 2).clamp(0, length - window)
            features = (sums.index_select(dim, starts + window) - sums.index_select(dim, starts)) / window
        return features
