"""Luminance and an orthonormal colour basis."""

import math

import torch
from torch import Tensor


def luminance(image: Tensor) -> Tensor:
    """(B, 1, H, W): Rec. 601 luma of RGB, and the mean of any other number of channels."""
    if image.shape[1] == 1:
        return image
    if image.shape[1] != 3:
        return image.mean(1, keepdim=True)
    red, green, blue = image.split(1, 1)
    return (0.299 * red).add_(green, alpha=0.587).add_(blue, alpha=0.114)


def to_opponent(rgb: Tensor) -> Tensor:
    """Brightness and two colour differences. The basis is orthonormal, so white noise stays white."""
    red, green, blue = rgb.split(1, 1)
    brightness = (red + green + blue) / math.sqrt(3)
    return torch.cat([brightness, (red - blue) / math.sqrt(2), (red + blue - 2 * green) / math.sqrt(6)], 1)


def from_opponent(opponent: Tensor) -> Tensor:
    grey, warm, pink = (
        channel / math.sqrt(n) for channel, n in zip(opponent.split(1, 1), (3, 2, 6), strict=True)
    )
    return torch.cat([grey + warm + pink, grey - 2 * pink, grey - warm + pink], 1)
