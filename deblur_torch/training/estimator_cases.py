"""What the learned estimator is trained on: simulated photos as pyramids, with the kernel on each level."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..methods.pyramid import Level, scaled_size
from ..ops.borders import Canvas
from ..ops.colour import luminance
from ..ops.derivatives import gradient
from ..ops.fourier import spatial_shape
from ..ops.kernels import delta_kernel, reframe, resample_kernel, safe_centre
from ..ops.registration import rolled
from ..ops.resampling import resize, sample
from ..simulate import Dice, Setup, draw_setup
from ..simulate.mistakes import spoil, unrelated
from .pairs import Pair, rendered
from .registered import RealWindow, blur_length, registered_window
from .trainee import Photos
from .transfer import joined

ROUNDS = 4  # that are learned from, in each episode
MARGIN = 3  # of the kernel's frame on a coarse level
_RATIO = 2**0.5
_COARSEST_SIZE = 7
_NIGHT, _NIGHT_SIDE = 0.14, 380  # the share of further photos with lamps, and their side at most
TRUTH_MARGIN = 8  # a soft lens reaches beyond the frame that holds the trail


class PlainLevel(Level):
    @classmethod
    def of(cls, grey: Tensor, kernel_size: int, step: float) -> Level:
        """The learned steps use neither the noise nor the corner."""
        return cls(grey, grey.new_zeros(len(grey), 1, 1, 1), kernel_size, step, grey.new_zeros(len(grey), 2))


class PeriodicLevel(PlainLevel):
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


class Sizes(NamedTuple):
    """The sizes of an episode's finest level."""

    side: int
    kernel_size: int
    photos: int
    fill: tuple[float, float] = (0.25, 0.97)  # the share of the kernel's frame that a blur takes


# The top of a pyramid, where the kernel starts as no blur.
COARSE = (
    *(Sizes(72, 7, 4, (0.2, 1.3)), Sizes(72, 9, 4, (0.1, 1.2)), Sizes(96, 9, 3, (0.4, 1.2))),
    *(Sizes(96, 13, 3, (0.1, 1.1)), Sizes(128, 13, 2, (0.3, 1.1)), Sizes(128, 19, 2, (0.1, 1.0))),
    # Trails that fill their frames, and photos that are only a few frames wide.
    *(Sizes(64, 9, 5, (0.8, 1.25)), Sizes(88, 13, 3, (0.8, 1.15)), Sizes(120, 19, 2, (0.75, 1.05))),
    *(Sizes(40, 9, 6, (0.0, 1.2)), Sizes(56, 13, 5, (0.0, 1.1)), Sizes(80, 19, 3, (0.05, 1.0))),
)
# Its fine levels: usual blurs, wide windows, frames that are far too large, and long trails.
FINE = (
    *(Sizes(112, 21, 2), Sizes(112, 21, 2), Sizes(144, 29, 1), Sizes(144, 29, 1), Sizes(160, 35, 1)),
    *(Sizes(208, 29, 1), Sizes(176, 51, 1, (0.05, 0.55)), Sizes(176, 51, 1, (0.05, 0.55))),
    *(Sizes(208, 51, 1, (0.5, 0.97)), Sizes(272, 79, 1, (0.4, 0.97))),
)


class Schedule(NamedTuple):
    """An episode's shapes. Episodes with equal ones run as one batch."""

    sizes: Sizes
    is_periodic: bool
    rounds: tuple[int, ...]  # the level of each, where 0 is the finest
    margins: tuple[int, ...]  # of the kernel's frame on each level
    from_no_blur: bool  # or else from a likely mistake

    @classmethod
    def draw(cls, sizes: Sizes, is_coarse: bool, is_periodic: bool, dice: Dice) -> "Schedule":
        learned = dice.choice([[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 0]])
        depth = 1 + math.ceil(math.log(sizes.kernel_size / _COARSEST_SIZE, _RATIO) - 0.3)
        from_no_blur, margin = is_coarse or dice.chance(0.4), MARGIN * dice.chance(0.75)
        above = [index for index in range(learned[-1] + 1, depth) for _ in range(2)] if from_no_blur else []
        margins = tuple(margin * (is_coarse or index > 0) for index in range(max(learned + above) + 1))
        return cls(sizes, is_periodic, tuple(reversed(learned + above)), margins, from_no_blur)

    def level(self, index: int) -> tuple[int, int, float]:
        """Its side, its kernel's size and its step."""
        side = 4 * round(self.sizes.side / _RATIO**index / 4)
        step = self.sizes.side / side
        return side, scaled_size(self.sizes.kernel_size, step) + 2 * self.margins[index], step

    def start(self, truth: Tensor, dice: Dice) -> Tensor:
        """(1, s, s): no blur, or what the level above might have made of `truth` (1, t, t)."""
        _, kernel_size, step = self.level(self.rounds[0])
        if self.from_no_blur:
            return delta_kernel(kernel_size, truth)
        size = scaled_size(kernel_size, _RATIO * step)
        coarser = resample_kernel(truth, size + 2, 1 / (_RATIO * step))
        if dice.chance(0.08):
            coarser = unrelated(max(5, size * 0.6), dice)[None]
        elif dice.chance(0.8):
            coarser = spoil(coarser[0], dice.log_uniform(0.15, 1.0), dice)[None]
        return resample_kernel(coarser, kernel_size, _RATIO, safe_centre(coarser, 0.05, size))


class EpisodeDraft(NamedTuple):
    """What a worker draws for an `Episode`."""

    schedule: Schedule
    source: Setup | RealWindow
    start: Tensor

    def render(self) -> Episode:
        schedule, (side, kernel_size, *_) = self.schedule, self.schedule.sizes
        blurred, sharp, kernel = finest_level(self.source, side)
        # Centring a kernel moves the sharp image the other way.
        size = kernel_size + TRUTH_MARGIN
        sharp, levels = rolled(sharp, safe_centre(kernel, size=size).round()), {}
        for index in set(schedule.rounds):
            side, kernel_size, step = schedule.level(index)
            kind = PeriodicLevel if schedule.is_periodic else PlainLevel
            levels[index] = kind.of(resize(blurred, (side, side), 3), kernel_size, step)
        return Episode([levels[index] for index in schedule.rounds], self.start, reframe(kernel, size), sharp)


def finest_level(source: Setup | RealWindow, side: int) -> tuple[Tensor, Tensor, Tensor]:
    """Grey pictures of `side`, blurred and sharp, and kernels. Where a blur varies, that is its mean."""
    *pictures, kernel = source if isinstance(source, RealWindow) else rendered(source)
    blurred, sharp = (resize(luminance(picture), (side, side), 3) for picture in pictures)
    return blurred, sharp, resample_kernel(kernel, kernel.shape[-1], side / pictures[0].shape[-1])


def simulated_episode(photos: Photos, is_coarse: bool, shared: Dice, dice: Dice) -> EpisodeDraft:
    """Photos at a camera's own size, or as a coarser level of larger ones. `shared` draws the shapes."""
    sizes = shared.choice(COARSE if is_coarse else FINE)
    is_periodic = shared.chance(0.6) and (not is_coarse or sizes.side > 5 * sizes.kernel_size)
    schedule, drafts = Schedule.draw(sizes, is_coarse, is_periodic, shared), []
    is_reduced = shared.chance(0.85 if is_coarse else 0.3)
    reduction = shared.log_uniform(1.3, 7 if is_coarse else 3) if is_reduced else 1.0
    # Lights clip before a photo is scaled down, so part of the reduction is done for real. Among lamps it is
    # most of it: their clipped trails then pass for sharp things that are not even white.
    scene, by_day = "lamps" if shared.chance(_NIGHT) else None, 2.0 if sizes.side <= 144 else 1.4
    zoom = min(reduction, max(1.4, _NIGHT_SIDE / sizes.side) if scene else by_day)
    side, (shortest, longest) = (
        round(sizes.side * zoom),
        (s * (sizes.kernel_size - 2) * zoom for s in sizes.fill),
    )
    kinds: dict[str, Any] = {
        "scene": scene,
        "trail": (shortest, longest),
        "reduction": reduction / zoom,
        "periodic": is_periodic,
    }
    for _ in range(sizes.photos):
        setup = draw_setup(photos, (side, side), dice, **kinds)
        middle = len(setup.optics.trails) // 2
        kernel = setup.optics.rows(slice(middle, middle + 1)).kernels()
        start = schedule.start(resample_kernel(kernel, kernel.shape[-1], 1 / zoom), dice)
        drafts.append(EpisodeDraft(schedule, setup, start))
    return joined(drafts)


def real_episode(pair: Pair, is_coarse: bool, dice: Dice) -> EpisodeDraft:
    """Windows of a real pair, scaled down until its blur fits a kernel's frame."""
    length, shorter = blur_length(pair, dice), min(spatial_shape(pair.sharp))
    options = [sizes for sizes in (COARSE if is_coarse else FINE) if sizes.side <= shorter]
    fitting = [sizes for sizes in options if length * sizes.side / shorter <= sizes.kernel_size - 2]
    sizes = dice.choice(fitting) if fitting else max(options, key=lambda one: one.kernel_size / one.side)
    fill = dice.uniform(max(0.5, sizes.fill[0]), max(0.6, sizes.fill[1]))
    zoom = length / (fill * (sizes.kernel_size - 2))
    schedule, drafts = Schedule.draw(sizes, is_coarse, False, dice), []
    for _ in range(sizes.photos):
        window = registered_window(pair, sizes.side, zoom, sizes.kernel_size + TRUTH_MARGIN, dice)
        drafts.append(EpisodeDraft(schedule, window, schedule.start(window.kernel, dice)))
    return joined(drafts)
