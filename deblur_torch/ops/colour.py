"""Luminance, an orthonormal colour basis, and linear light."""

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


def luminance_noise_gain(image: Tensor) -> float:
    """How much of each channel's independent noise is left in `luminance`."""
    return math.hypot(0.299, 0.587, 0.114) if image.shape[1] == 3 else image.shape[1] ** -0.5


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


def srgb_to_linear(image: Tensor) -> Tensor:
    """For any number of channels: kornia's takes exactly three."""
    return torch.where(image > 0.04045, ((image.clamp_min(0.04045) + 0.055) / 1.055) ** 2.4, image / 12.92)


def linear_to_srgb(light: Tensor) -> Tensor:
    return torch.where(
        light > 0.0031308, 1.055 * light.clamp_min(0.0031308) ** (1 / 2.4) - 0.055, light * 12.92
    )
