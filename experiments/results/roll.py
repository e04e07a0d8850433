"""Blur from camera roll, made without the grid model that it is there to test."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F


def roll(sharp: Tensor, streak: float, noise: float, generator: torch.Generator) -> Tensor:
    """Turn (1, C, H, W) steadily about its middle, so that the corners smear over `streak` pixels."""
    height, width = sharp.shape[-2:]
    sweep, poses = streak / math.hypot(height / 2, width / 2), math.ceil(1.5 * streak)
    total = torch.zeros_like(sharp)
    for pose in range(poses):
        angle = sweep * ((pose + 0.5) / poses - 0.5)
        cos, sin = math.cos(angle), math.sin(angle)
        turn = torch.tensor([[[cos, -sin * height / width, 0], [sin * width / height, cos, 0]]]).to(sharp)
        total += F.grid_sample(
            sharp, F.affine_grid(turn, list(sharp.shape), False), "bicubic", "reflection", False
        )
    return (total / poses + noise * torch.randn(sharp.shape, generator=generator).to(sharp)).clamp(0, 1)
