"""What the learned estimator is trained on: simulated photos as pyramids, with the kernel on each level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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
from .pairs import Pair
from .registered import blur_length, registered_window
from .trainee import Photos

ROUNDS = 4  # that are learned from, in each episode
MARGIN = 3  # of the kernel's frame on a coarse level
_RATIO = 2**0.5
_COARSEST_SIZE = 7
_NIGHT, _NIGHT_SIDE = 0.14, 380  # the share of further photos with lamps, and their side at most
TRUTH_MARGIN = 8  # a soft lens reaches beyond the frame that holds the trail


class _Window(Level):
    @classmethod
    def of(cls, grey: Tensor, kernel_size: int, step: float) -> Level:
        """The learned steps use neither the noise nor the corner."""
        return cls(grey, grey.new_zeros(len(grey), 1, 1, 1), kernel_size, step, grey.new_zeros(len(grey), 2))


class PeriodicLevel(_Window):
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


class Schedule(NamedTuple):
    """An episode's shapes. Episodes with equal ones run as one batch."""

    layout: Layout
    is_periodic: bool
    rounds: tuple[int, ...]  # the level of each, where 0 is the finest
    margins: tuple[int, ...]  # of the kernel's frame on each level
    from_no_blur: bool  # or else from a likely mistake

    @classmethod
    def draw(cls, layout: Layout, is_coarse: bool, is_periodic: bool, dice: Dice) -> "Schedule":
        learned = dice.choice([[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 0]])
        depth = 1 + math.ceil(math.log(layout.kernel_size / _COARSEST_SIZE, _RATIO) - 0.3)
        from_no_blur, margin = is_coarse or dice.chance(0.4), MARGIN * dice.chance(0.75)
        above = [index for index in range(learned[-1] + 1, depth) for _ in range(2)] if from_no_blur else []
        margins = tuple(margin * (is_coarse or index > 0) for index in range(max(learned + above) + 1))
        return cls(layout, is_periodic, tuple(reversed(learned + above)), margins, from_no_blur)

    def level(self, index: int) -> tuple[int, int, float]:
        """Its side, its kernel's size and its step."""
        side = 4 * round(self.layout.side / _RATIO**index / 4)
        step = self.layout.side / side
        return side, scaled_size(self.layout.kernel_size, step) + 2 * self.margins[index], step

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
    source: Setup | Pair  # a batch
    start: Tensor

    @classmethod
    def stack(cls, drafts: Sequence["EpisodeDraft"]) -> "EpisodeDraft":
        schedules, sources, starts = zip(*drafts, strict=True)
        if isinstance(sources[0], Setup):
            return cls(schedules[0], Setup.stack(sources), torch.cat(starts))
        return cls(schedules[0], Pair._make(map(torch.cat, zip(*sources, strict=True))), torch.cat(starts))

    def render(self) -> Episode:
        schedule, (side, kernel_size, *_) = self.schedule, self.schedule.layout
        blurred, sharp, kernel = finest_level(self.source, side)
        # Centring a kernel moves the sharp image the other way.
        size = kernel_size + TRUTH_MARGIN
        sharp, levels = rolled(sharp, safe_centre(kernel, size=size).round()), {}
        for index in set(schedule.rounds):
            side, kernel_size, step = schedule.level(index)
            kind = PeriodicLevel if schedule.is_periodic else _Window
            levels[index] = kind.of(resize(blurred, (side, side), 3), kernel_size, step)
        return Episode([levels[index] for index in schedule.rounds], self.start, reframe(kernel, size), sharp)


def finest_level(source: Setup | Pair, side: int) -> tuple[Tensor, Tensor, Tensor]:
    """Grey pictures of `side`, blurred and sharp, and kernels. Where a blur varies, that is its mean."""
    if isinstance(source, Setup):
        shots = source.render()
        source = Pair(shots.blurred, shots.sharp, shots.kernels.mean((1, 2)))
    assert source.kernel is not None
    blurred, sharp = (resize(luminance(picture), (side, side), 3) for picture in source[:2])
    return (
        blurred,
        sharp,
        resample_kernel(source.kernel, source.kernel.shape[-1], side / source.sharp.shape[-1]),
    )


def simulated_episode(photos: Photos, is_coarse: bool, shared: Dice, dice: Dice) -> EpisodeDraft:
    """Photos at a camera's own size, or as a coarser level of larger ones. `shared` draws the shapes."""
    layout = shared.choice(COARSE if is_coarse else FINE)
    is_periodic = shared.chance(0.6) and (not is_coarse or layout.side > 5 * layout.kernel_size)
    schedule, drafts = Schedule.draw(layout, is_coarse, is_periodic, shared), []
    is_reduced = shared.chance(0.85 if is_coarse else 0.3)
    reduction = shared.log_uniform(1.3, 7 if is_coarse else 3) if is_reduced else 1.0
    # Lights clip before a photo is scaled down, so part of the reduction is done for real. Among lamps it is
    # most of it: their clipped trails then pass for sharp things that are not even white.
    scene, by_day = "lamps" if shared.chance(_NIGHT) else None, 2.0 if layout.side <= 144 else 1.4
    zoom = min(reduction, max(1.4, _NIGHT_SIDE / layout.side) if scene else by_day)
    side, (shortest, longest) = (
        round(layout.side * zoom),
        (s * (layout.kernel_size - 2) * zoom for s in layout.fill),
    )
    kinds = {
        "scene": scene,
        "trail": (shortest, longest),
        "reduction": reduction / zoom,
        "periodic": is_periodic,
    }
    for _ in range(layout.photos):
        setup = draw_setup(photos, (side, side), dice, **kinds)
        middle = len(setup.optics.trails) // 2
        kernel = setup.optics.rows(slice(middle, middle + 1)).kernels()
        start = schedule.start(resample_kernel(kernel, kernel.shape[-1], 1 / zoom), dice)
        drafts.append(EpisodeDraft(schedule, setup, start))
    return EpisodeDraft.stack(drafts)


def real_episode(pair: Pair, is_coarse: bool, dice: Dice) -> EpisodeDraft:
    """Windows of a real pair, scaled down until its blur fits a layout's frame."""
    length, shorter = blur_length(pair, dice), min(spatial_shape(pair.sharp))
    layouts = [layout for layout in (COARSE if is_coarse else FINE) if layout.side <= shorter]
    fitting = [layout for layout in layouts if length * layout.side / shorter <= layout.kernel_size - 2]
    layout = dice.choice(fitting) if fitting else max(layouts, key=lambda one: one.kernel_size / one.side)
    fill = dice.uniform(max(0.5, layout.fill[0]), max(0.6, layout.fill[1]))
    zoom = min(max(1.0, length / (fill * (layout.kernel_size - 2))), shorter / layout.side)
    schedule, drafts = Schedule.draw(layout, is_coarse, False, dice), []
    for _ in range(layout.photos):
        window = registered_window(pair, layout.side, zoom, layout.kernel_size + TRUTH_MARGIN, dice)
        assert window.kernel is not None
        drafts.append(EpisodeDraft(schedule, window, schedule.start(window.kernel, dice)))
    return EpisodeDraft.stack(drafts)
