"""What the learned estimator is trained on: simulated photos as pyramids, with the kernel on each level."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from ..methods.pyramid import Level, scaled_size
from ..ops.borders import Canvas
from ..ops.colour import luminance
from ..ops.derivatives import gradient
from ..ops.kernels import delta_kernel, reframe, resample_kernel, safe_centre
from ..ops.resampling import resize, sample
from ..simulate import Dice, Shot, draw_shot
from ..simulate.mistakes import spoil, unrelated
from .trainee import Photos

ROUNDS = 4  # that are learned from, in each episode
MARGIN = 3  # of the kernel's frame on a coarse level
_RATIO = 2**0.5
_COARSEST_SIZE = 7
_NIGHT, _NIGHT_SIDE = 0.14, 380  # the share of further photos with lamps, and their side at most
_TRUTH_MARGIN = 8  # a soft lens reaches beyond the frame that holds the trail


class PeriodicLevel(Level):
    """A window that wraps around. Like the inside of a large window, it loses nothing to a border."""

    @cached_property
    def canvas(self) -> Canvas:
        return Canvas(self.shape, self.shape)


@dataclass(frozen=True)
class Episode:
    """A batch of photos, and the level of each round. The last `ROUNDS` rounds are learned from."""

    rounds: list[Level]
    start: Tensor  # (B, s, s), on the first round's level
    truth: Tensor  # (B, t, t), on the finest level
    sharp: Tensor  # (B, 1, H, W), which `truth` blurs into the finest level

    def gradients_on(self, level: Level, shift: Tensor) -> Tensor:
        """(B, 2, h, w): the sharp image's, as they lie under a kernel `shift` (B, 2) off the truth."""
        return torch.cat(gradient(sample(self.sharp, level.shape, -shift * level.step, level.step, 3)), 1)

    def truth_on(self, level: Level) -> Tensor:
        if level.step == 1:
            return self.truth
        return resample_kernel(self.truth, scaled_size(self.truth.shape[-1], level.step), 1 / level.step)


class Layout(NamedTuple):
    """The finest level of an episode."""

    side: int
    kernel_size: int
    photos: int
    fill: tuple[float, float] = (0.25, 0.97)  # the share of the kernel's frame that a blur takes


# The top of a pyramid, where the kernel starts as no blur.
COARSE = (
    *(Layout(72, 7, 4, (0.2, 1.3)), Layout(72, 9, 4, (0.1, 1.2)), Layout(96, 9, 3, (0.4, 1.2))),
    *(Layout(96, 13, 3, (0.1, 1.1)), Layout(128, 13, 2, (0.3, 1.1)), Layout(128, 19, 2, (0.1, 1.0))),
    # Trails that fill their frames, and photos that are only a few frames wide.
    *(Layout(64, 9, 5, (0.8, 1.25)), Layout(88, 13, 3, (0.8, 1.15)), Layout(120, 19, 2, (0.75, 1.05))),
    *(Layout(40, 9, 6, (0.0, 1.2)), Layout(56, 13, 5, (0.0, 1.1)), Layout(80, 19, 3, (0.05, 1.0))),
)
# Its fine levels: usual blurs, wide windows, frames that are far too large, and long trails.
FINE = (
    *(Layout(112, 21, 2), Layout(112, 21, 2), Layout(144, 29, 1), Layout(144, 29, 1), Layout(160, 35, 1)),
    *(Layout(208, 29, 1), Layout(176, 51, 1, (0.05, 0.55)), Layout(176, 51, 1, (0.05, 0.55))),
    *(Layout(208, 51, 1, (0.5, 0.97)), Layout(272, 79, 1, (0.4, 0.97))),
)


def draw_episode(photos: Photos, layout: Layout, coarse: bool, dice: Dice, device: torch.device) -> Episode:
    """A `coarse` episode starts from no blur. Most others start from a likely mistake."""
    periodic = dice.chance(0.6) and (not coarse or layout.side > 5 * layout.kernel_size)
    shots = [_shot(photos, layout, coarse, periodic, dice) for _ in range(layout.photos)]
    grey = torch.cat([luminance(shot.blurred[None]) for shot in shots]).to(device)
    size = layout.kernel_size + _TRUTH_MARGIN
    truth = torch.cat([true_kernel(shot, size) for shot in shots])
    # Centring a kernel moves the sharp image the other way.
    moves = (
        safe_centre(shot.kernels.mean((0, 1))[None], size=size).round()[0].long().tolist() for shot in shots
    )
    sharp = torch.cat(
        [luminance(shot.sharp[None]).roll(move, (2, 3)) for shot, move in zip(shots, moves, strict=True)]
    )
    learned = dice.choice([[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 0]])
    depth = 1 + math.ceil(math.log(layout.kernel_size / _COARSEST_SIZE, _RATIO) - 0.3)
    from_the_top = coarse or dice.chance(0.4)
    above = [index for index in range(learned[-1] + 1, depth) for _ in range(2)] if from_the_top else []
    margin = MARGIN * dice.chance(0.75)
    levels = [
        _level(grey, layout.kernel_size, index, margin * (coarse or index > 0), periodic)
        for index in range(max(learned + above) + 1)
    ]
    rounds = [levels[index] for index in reversed(learned + above)]
    if from_the_top:
        start = delta_kernel(rounds[0].kernel_size, truth)
    else:
        start = torch.cat([_mistaken(kernel, rounds[0], dice) for kernel in truth])
    return Episode(rounds, start.to(device), truth.to(device), sharp.to(device))


def true_kernel(shot: Shot, size: int) -> Tensor:
    """(1, size, size). Where the blur varies, its mean over the frame is the best single kernel."""
    return reframe(shot.kernels.mean((0, 1))[None], size)


def _shot(photos: Photos, layout: Layout, coarse: bool, periodic: bool, dice: Dice) -> Shot:
    """A photo at a camera's own size, or as a coarser level of a larger one."""
    reduction = dice.log_uniform(1.3, 7 if coarse else 3) if dice.chance(0.85 if coarse else 0.3) else 1.0
    # Lights clip before a photo is scaled down, so part of the reduction is done for real. Among lamps it is
    # most of it: their clipped trails then pass for sharp things that are not even white.
    scene = "lamps" if dice.chance(_NIGHT) else None
    by_day = 2.0 if layout.side <= 144 else 1.4
    zoom = min(reduction, max(1.4, _NIGHT_SIDE / layout.side) if scene else by_day)
    side = round(layout.side * zoom)
    shortest, longest = (share * (layout.kernel_size - 2) * zoom for share in layout.fill)
    trail, rest = (shortest, longest), reduction / zoom
    shot = draw_shot(photos, (side, side), dice, scene=scene, trail=trail, reduction=rest, periodic=periodic)
    if side == layout.side:
        return shot
    mean = shot.kernels.mean((0, 1))[None]
    kernel = resample_kernel(mean, mean.shape[-1], layout.side / side)
    blurred, sharp = resize(luminance(torch.stack([shot.blurred, shot.sharp])), (layout.side,) * 2, 3)
    return Shot(blurred, sharp, kernel[0], kernel[None], shot.noise / zoom)


def _level(grey: Tensor, kernel_size: int, index: int, margin: int, periodic: bool) -> Level:
    side = 4 * round(grey.shape[-1] / _RATIO**index / 4)
    step = grey.shape[-1] / side
    kind = PeriodicLevel if periodic else Level
    unused = grey.new_zeros(len(grey), 1, 1, 1), grey.new_zeros(len(grey), 2)
    size = scaled_size(kernel_size, step) + 2 * margin
    return kind(resize(grey, (side, side), 3), unused[0], size, step, unused[1])


def _mistaken(truth: Tensor, level: Level, dice: Dice) -> Tensor:
    """(1, s, s): what the level above might have handed down."""
    step = _RATIO * level.step
    size = scaled_size(level.kernel_size, step)
    if dice.chance(0.08):
        coarser = unrelated(max(5, size * 0.6), dice)[None]
    else:
        coarser = resample_kernel(truth[None], size + 2, 1 / step)
        coarser = spoil(coarser[0], dice.log_uniform(0.15, 1.0), dice)[None] if dice.chance(0.8) else coarser
    return resample_kernel(coarser, level.kernel_size, _RATIO, safe_centre(coarser, 0.05, size))
