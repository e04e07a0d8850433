"""Camera paths: turns about x, y and the lens axis at equal times, centred, with a longest sweep of 1."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from .dice import Dice

_INSTANTS = 192
_DENSE_INSTANTS = 512  # for paths with fast parts, which would otherwise break into beads
_WAVES = 6


def tremor(dice: Dice) -> Tensor:
    """(instants, 3): a hand's turns about x, y and the lens axis, centred, with a longest sweep of 1.

    The angular velocity is a drift plus waves of 0.3 to 4 cycles an exposure, the quicker the weaker.
    So a path may be nearly straight or hook and loop, and the hand may linger anywhere along it.
    """
    time = torch.linspace(0, 1, _INSTANTS)[:, None, None]
    cycles = 0.3 * (4 / 0.3) ** dice.rand(3, _WAVES)
    strengths = dice.randn(3, _WAVES) * cycles ** -dice.uniform(0.0, 1.0) * dice.log_uniform(0.08, 1.5)
    velocity = dice.randn(3) + (
        strengths * torch.sin(2 * math.pi * (cycles * time + dice.rand(3, _WAVES)))
    ).sum(-1)
    pace = (
        dice.uniform(0, 1.3) * torch.sin(2 * math.pi * (dice.uniform(0.3, 2) * time + dice.rand(1)))
    ).exp()
    return _unit_sweep((velocity * pace[:, 0]).cumsum(0))


def wander(dice: Dice) -> Tensor:
    """(instants, 3): a path that loops, jerks and pauses, as recorded hand shake does."""
    time = torch.linspace(0, 1, _DENSE_INSTANTS)[:, None]
    velocity = _smooth_noise(round(dice.log_uniform(3, 14)), 3, dice) + dice.uniform(0, 0.8) * dice.randn(3)
    if dice.chance(0.4):  # a loop
        phase = 2 * math.pi * (dice.uniform(-2.5, 2.5) * time + dice.uniform(0, 1))
        velocity = velocity + dice.uniform(0.5, 2) * torch.cat([phase.cos(), phase.sin(), 0 * phase], 1)
    for _ in range(dice.below(3)):  # jerks
        velocity = velocity + 1.5 * dice.randn(3) * torch.sigmoid(150 * (time - dice.uniform(0.1, 0.9)))
    pace = (dice.uniform(0.1, 1.2) * _smooth_noise(3 + dice.below(6), 1, dice)).exp()
    return _unit_sweep((velocity * pace).cumsum(0))


def sweep(dice: Dice) -> Tensor:
    """(instants, 3): an open curve with a few bends. Scaled up, it is a long thin trail."""
    knots = 3 + dice.below(5)
    heading = dice.uniform(0, 2 * math.pi) + dice.uniform(0.2, 1.5) * _smooth_noise(knots, 1, dice)
    direction = torch.cat([heading.cos(), heading.sin(), _smooth_noise(3, 1, dice)], 1)
    pace = (dice.uniform(0.1, 0.9) * _smooth_noise(knots + 1, 1, dice)).exp()
    return _unit_sweep((direction * pace).cumsum(0))


def swing(dice: Dice) -> Tensor:
    """(instants, 3): a U or an S. The hand lingers where it turns, so the trail's middle is faint."""
    time = torch.linspace(0, 1, _DENSE_INSTANTS)[:, None]
    waves = torch.sin(2 * math.pi * ((0.5 + 0.9 * dice.rand(3)) * time + dice.rand(3)))
    along = waves * torch.tensor([1.0, dice.uniform(0, 0.8), 1.0]) + time * torch.tensor(
        [0.0, dice.uniform(0.5, 3), 0.0]
    )
    angle = dice.uniform(0, 2 * math.pi)
    cos, sin = math.cos(angle), math.sin(angle)
    turned = along @ torch.tensor([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    return _unit_sweep(turned + dice.uniform(0, 0.08) * _smooth_noise(12, 3, dice))


def straight(dice: Dice) -> Tensor:
    """(instants, 3): a pan. Most follow the rows or columns, where the scene's own lines hide them."""
    angle = dice.choice([0, 0, math.pi / 2]) if dice.chance(0.6) else dice.uniform(0, math.pi)
    angle += dice.uniform(-0.05, 0.05) * dice.chance(0.4)
    pace = (dice.uniform(0, 0.6) * dice.chance(0.4) * _smooth_noise(3, 1, dice)).exp()
    # A turn about y moves the picture along its rows.
    return _unit_sweep(pace.cumsum(0) * torch.tensor([math.sin(angle), math.cos(angle), 0.0]))


def resampled(path: Tensor, instants: int = _DENSE_INSTANTS) -> Tensor:
    """(instants, 3). The paths of a batch need one length."""
    return F.interpolate(path.T[None], instants, mode="linear", align_corners=True)[0].T


def _smooth_noise(knots: int, channels: int, dice: Dice) -> Tensor:
    """(instants, channels): a cubic through `knots` normal draws."""
    values = dice.randn(1, channels, knots, 1)
    return F.interpolate(values, (_DENSE_INSTANTS, 1), mode="bicubic", align_corners=True)[0, :, :, 0].T


def _unit_sweep(path: Tensor) -> Tensor:
    path = path - path.mean(0)
    sweeps = path.amax(0) - path.amin(0)
    return path / torch.stack([sweeps[:2].max(), sweeps[:2].max(), sweeps[2]]).clamp_min(1e-9)
