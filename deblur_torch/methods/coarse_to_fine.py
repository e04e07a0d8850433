"""The one loop that alternates between image and kernel, from a coarse level to the finest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from ..config.checks import require_count, require_non_negative
from ..graphs import by_graph
from ..ops.kernels import delta_kernel, prune, recentre, resample_kernel, safe_centre
from ..ops.resampling import sample
from ..pipeline.problem import Estimate, Problem
from ..progress import Progress, ignore_progress
from .estimator import KernelEstimator
from .pyramid import Level, Pyramid


class Edges(NamedTuple):
    """What a kernel is fitted to: `blurred` ≈ k * `sharp`, with each pixel's `weight`."""

    sharp: Tensor  # (B, 2, h, w): ∂y and ∂x
    blurred: Tensor
    weight: Tensor  # (B, 1, h, w), from 0 to 1


@dataclass
class State:
    """The current iterate of `CoarseToFine`, which its steps read.

    Attributes
    ----------
    latent, kernel : Tensor
        The sharp estimate (B, 1, h, w) and the kernel (B, s, s) on the current level.
    generator : Generator
        On the CPU, for a step's random numbers.
    round : int
        On this level, from 0.
    progress : float
        0 in the first round of the first level, and 1 in the very last.
    on_canvas : Tensor or None
        `latent` with the canvas's margin, from a step that solves there.
    memory : dict
        For whatever a step must remember.
    edges : Edges or None
        From an image step that predicts gradients and weights, for a kernel step that takes them.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.methods import State
    >>> State(torch.rand(1, 1, 32, 32), torch.ones(1, 3, 3) / 9, torch.Generator()).progress
    0.0
    """

    latent: Tensor
    kernel: Tensor
    generator: torch.Generator
    round: int = 0
    progress: float = 0.0
    on_canvas: Tensor | None = None
    memory: dict[str, Any] = field(default_factory=dict)
    edges: Edges | None = None


class CoarseToFine(KernelEstimator):
    r"""Blind estimation by alternating minimisation on an image pyramid, from parts that can be swapped.

    It approaches :math:`\min_{x,k} \|k * x - y\|^2 + \rho(x) + \gamma(k)`, where the steps choose the priors.

    Parameters
    ----------
    pyramid : Pyramid
        The levels.
    image_step, kernel_step : Module
        Each is called with a `Level` and the `State`, and returns the new latent image (B, 1, h, w) or kernel
        (B, s, s). An image step that sets ``carries_latent = True`` gets the coarser level's image, enlarged.
        If every module in the two sets ``capturable = True``, the loop can run as a CUDA graph: they must
        then launch the same work for every photo of one shape, and keep no state of their own.
    rounds : int
        Alternations on each level.
    kernel_first : bool
        Whether a round starts with the kernel.
    least_tap, least_island : float
        At the end, taps under this share of the peak go, and connected parts under this share of the mass.
    gradient_rounds : int, optional
        If `differentiable`, the gradient goes back through the last so many rounds, or through all. Each is
        computed again on the way back, so the memory is that of one.
    finest_size : int, optional
        The loop stops before a level on which the kernel's frame is wider, and its kernel is enlarged. A long
        trail's taps are faint at full size, and a weak prior lets them break into isolated dots.
    least_echo : float
        In a frame wider than that, connected parts under this share of the mass also go between levels. Its
        coarse levels have few pixels, and repeating structure leaves false taps at the frame's edge.
    **shared
        Those of `KernelEstimator`.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.methods import CoarseToFine, Pyramid
    >>> import deblur_torch
    >>> l0, pyramid = deblur_torch.build_method("l0"), Pyramid(2**0.5, 5, None, 3)
    >>> method = CoarseToFine(pyramid, l0.image_step, l0.kernel_step, 2, False, 0.02, 0.01, kernel_size=7)
    >>> method(torch.rand(2, 1, 48, 48)).shape
    torch.Size([2, 7, 7])
    """

    def __init__(
        self,
        pyramid: Pyramid,
        image_step: nn.Module,
        kernel_step: nn.Module,
        rounds: int,
        kernel_first: bool,
        least_tap: float,
        least_island: float,
        gradient_rounds: int | None = None,
        finest_size: int | None = None,
        least_echo: float = 0.0,
        **shared: Any,
    ) -> None:
        super().__init__(**shared)
        require_count(rounds=rounds, gradient_rounds=1 if gradient_rounds is None else gradient_rounds)
        require_non_negative(least_tap=least_tap, least_island=least_island, least_echo=least_echo)
        require_count(3, finest_size=3 if finest_size is None else finest_size)
        self.pyramid, self.image_step, self.kernel_step = pyramid, image_step, kernel_step
        self.rounds, self.kernel_first, self.finest_size = rounds, kernel_first, finest_size
        self.least_tap, self.least_island, self.gradient_rounds = least_tap, least_island, gradient_rounds
        self.least_echo = least_echo
        self.learn_through(image_step, kernel_step)

    def fit(self, problem: Problem) -> Estimate:
        pyramid, size = self.pyramid, problem.kernel_size
        if self.finest_size is None or size <= self.finest_size:
            return Estimate(self._pruned(self.descend(problem, pyramid(problem)).kernel))
        steps = pyramid.steps(problem)
        steps = [step for step in steps if pyramid.frame(size, step) <= self.finest_size] or steps[:1]
        clean = partial(prune, least_tap=self.least_tap, least_island=self.least_echo)
        state = self.descend(problem, pyramid(problem, steps), between=clean if self.least_echo else None)
        kernel = self._pruned(state.kernel)
        return Estimate(resample_kernel(kernel, size, steps[-1], safe_centre(kernel, 0.05)))

    def _pruned(self, kernel: Tensor) -> Tensor:
        return recentre(prune(kernel, self.least_tap, self.least_island))

    def descend(
        self,
        problem: Problem,
        levels: Sequence[Level],
        start: Tensor | None = None,
        memory: dict[str, Any] | None = None,
        between: Callable[[Tensor], Tensor] | None = None,
    ) -> State:
        """Run through `levels`, from no blur or from the kernel `start` at the first one's scale.

        The kernel passes through `between` on its way to each finer level.
        """
        first = levels[0]
        start = delta_kernel(first.kernel_size, first.blurred) if start is None else start
        is_plain = memory is None and between is None and first.known is None
        if is_plain and (replayed := self._by_graph(problem, levels, start)) is not None:
            problem.callback(Progress("kernel", 1.0, replayed[1]))
            return State(replayed[0], replayed[1], problem.generator)
        state = State(first.blurred, start, problem.generator, memory=dict(memory or {}))
        return self._loop(problem, levels, state, between)

    def _by_graph(self, problem: Problem, levels: Sequence[Level], start: Tensor) -> list[Tensor] | None:
        quiet = replace(problem, callback=ignore_progress)

        def loop(kernel: Tensor, *parts: Tensor) -> tuple[Tensor, Tensor]:
            replayed = [
                replace(level, blurred=parts[3 * i], noise=parts[3 * i + 1], corner=parts[3 * i + 2])
                for i, level in enumerate(levels)
            ]
            state = self._loop(quiet, replayed, State(replayed[0].blurred, kernel, problem.generator))
            return state.latent, state.kernel

        inputs = [start, *(part for level in levels for part in (level.blurred, level.noise, level.corner))]
        scales = tuple((level.kernel_size, level.step) for level in levels)
        settings = self.rounds, self.kernel_first, self.pyramid.lobes, scales
        # A subclass may change the loop, by settings that are unknown here.
        parts = (self.image_step, self.kernel_step) if type(self) is CoarseToFine else (self,)
        return by_graph(loop, inputs, parts, settings)

    def _loop(
        self,
        problem: Problem,
        levels: Sequence[Level],
        state: State,
        between: Callable[[Tensor], Tensor] | None = None,
    ) -> State:
        work, done = self.rounds * sum(level.blurred.numel() for level in levels), 0
        total = len(levels) * self.rounds
        for index, level in enumerate(levels):
            if index:
                state.kernel = state.kernel if between is None else between(state.kernel)
                self.enlarge(state, levels[index - 1], level)
            for turn in range(self.rounds):
                count = index * self.rounds + turn
                state.round, state.progress = turn, count / max(1, total - 1)
                state = self._take_round(level, state, total - count)
                done += level.blurred.numel()
                problem.callback(Progress("kernel", done / work, state.kernel))
        return state

    def _take_round(self, level: Level, state: State, remaining: int) -> State:
        if not torch.is_grad_enabled():
            return self._alternate(level, state)
        if remaining > (self.gradient_rounds or remaining):
            with torch.no_grad():
                return self._alternate(level, state)
        # Both runs must start alike: from this state of the generator, and with nothing cached.
        before, rng_state = replace(state, memory=dict(state.memory)), state.generator.get_state()
        generators = [state.generator]

        def from_scratch() -> State:
            generator = generators.pop() if generators else torch.Generator().set_state(rng_state)
            fresh = replace(before, memory=dict(before.memory), generator=generator)
            return self._alternate(replace(level), fresh)

        return checkpoint(from_scratch, use_reentrant=False, preserve_rng_state=False)

    def _alternate(self, level: Level, state: State) -> State:
        if self.kernel_first:
            state.kernel = self.kernel_step(level, state)
        state.latent = self.image_step(level, state)
        if not self.kernel_first:
            state.kernel = self.kernel_step(level, state)
        return state

    def enlarge(self, state: State, coarse: Level, fine: Level) -> None:
        """Move to a finer level. The kernel is centred on the way, and the image shifts to match."""
        state.on_canvas = state.edges = None
        state.kernel, centre = enlarged_kernel(state.kernel, coarse, fine)
        if getattr(self.image_step, "carries_latent", False):
            corner = (fine.corner - coarse.corner) / coarse.step - centre
            state.latent = sample(
                state.latent, fine.shape, corner, fine.step / coarse.step, self.pyramid.lobes
            )
        else:
            state.latent = fine.blurred


def enlarged_kernel(kernel: Tensor, coarse: Level, fine: Level) -> tuple[Tensor, Tensor]:
    """The `coarse` level's kernel on the `fine` one, and the point (B, 2) that has become its middle."""
    centre = safe_centre(kernel, 0.05)
    return resample_kernel(kernel, fine.kernel_size, coarse.step / fine.step, centre), centre
