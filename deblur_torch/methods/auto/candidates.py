"""Cheap first guesses at a kernel, made on a reduced photo, and the choice among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from ...blur import Blur
from ...blur.kernels import fitted_frame
from ...config.checks import require_above, require_count, require_non_negative
from ...ops.fourier import spatial_shape
from ...ops.kernels import extent, prune, resample_kernel, safe_centre
from ...ops.tone import lightness
from ...priors.spectrum import SpectrumModel, block_for
from ..estimator import KernelEstimator
from ..problem import Problem
from ..pyramid import Level, Scene, scaled_size

_SCENE_SIDE = 2048
_REDUCED_SIDE = 512
_SPECTRUM_SIDE = 1024
_LOBES = 3
_PROPOSED_SIZE = 23
_MIN_TAP = _MIN_ISLAND = 0.005  # of the peak and of the mass


@dataclass(frozen=True, eq=False)
class Candidate:
    """Kernels (B, s, s) on a level whose pixels are `step` wide, and the `model` if that says more."""

    kernel: Tensor
    step: float
    model: Blur | None = None

    @cached_property
    def blur(self) -> Blur:
        """At full size, for one image. Reads back from the device."""
        size = round((self.kernel.shape[-1] + 1) * self.step) | 1
        return self.model or fitted_frame(self.kernel if self.step == 1 else self.at(1.0, size))

    def at(self, step: float, size: int) -> Tensor:
        zoom = self.step / step
        return resample_kernel(
            self.kernel, size, zoom, safe_centre(self.kernel, 0.05, max(1, int(size / zoom)))
        )

    def extent(self) -> Tensor:
        """(B,): the longer side of the support, in full-size pixels."""
        return extent(self.kernel) * self.step


def cleaned(kernels: Tensor) -> Tensor:
    """Without the haze that the learned kernel step leaves in every tap."""
    return prune(kernels, _MIN_TAP, _MIN_ISLAND)


def likeliest(kernels: Tensor, misfits: Tensor, count: int = 1) -> Tensor:
    """Of each image's n rivals in `kernels` (B · n, s, s), the `count` with the least `misfits` (B, n)."""
    places = misfits.argsort(dim=1, stable=True)[:, :count, None, None]
    return kernels.unflatten(0, misfits.shape).take_along_dim(places, 1).flatten(0, 1)


def scene_of(problem: Problem) -> Scene:
    return Scene(problem, _SCENE_SIDE, _LOBES)


def spectrum_model(scene: Scene, kernel_size: int) -> SpectrumModel:
    """At full size, on blocks that resolve such a kernel's ripples."""
    grey = scene.level(1.0, kernel_size, _SPECTRUM_SIDE).blurred
    return SpectrumModel(grey, scene.noise, block_for(grey, kernel_size), (0.04, 1.0))


def reduce_for(scene: Scene, kernel_size: int, reduced_size: int) -> Level:
    """The level on which a kernel of `kernel_size` is `reduced_size` wide, or full size if it is smaller."""
    step = max(1.0, min(kernel_size / reduced_size, min(scene.shape) / 16))
    return scene.level(step, scaled_size(kernel_size, step), _REDUCED_SIDE)


class Proposer(nn.Module):
    """Runs any estimator on a reduced photo.

    Parameters
    ----------
    estimator : KernelEstimator
        Its `fit` is called.
    reach : float
        The frame over the kernel size asked for. Spare room lets a trail that was caught by one end grow to
        its full length.
    linear : bool
        Undo a usual tone curve first.
    """

    def __init__(self, estimator: KernelEstimator, reach: float, linear: bool = False) -> None:
        super().__init__()
        require_above(0, reach=reach)
        self.estimator, self.reach, self.linear = estimator, reach, linear

    def forward(self, problem: Problem, level: Level) -> Candidate:
        size = min(max(3, round(level.kernel_size * self.reach) | 1), min(level.shape) // 2 | 1)
        grey = lightness(level.blurred) if self.linear else level.blurred
        reduced = replace(
            problem,
            image=grey,
            grey=grey,
            noise=level.noise / level.step,
            kernel_size=size,
            reference=None,
            known=level.known,
        )
        return Candidate(self.estimator.fit(reduced).kernel, level.step)

    def propose(self, problem: Problem, pool: Any) -> list[Candidate]:
        """As one of `method.proposers`, in the largest frame allowed."""
        return [self(problem, reduce_for(pool.scene, problem.kernel_size, _PROPOSED_SIZE))]


class Judge(nn.Module):
    """Scores rough kernels by the Whittle deviance of `SpectrumModel.misfit`.

    Parameters
    ----------
    block : int
        The side of the blocks whose periodograms are averaged.
    floor : float
        How far the zeros of a kernel's spectrum are filled in, since no estimate is exact.
    """

    def __init__(self, block: int, floor: float) -> None:
        super().__init__()
        require_count(16, block=block)
        require_non_negative(floor=floor)
        self.block, self.floor = block, floor

    def forward(self, level: Level, candidates: Sequence[Candidate]) -> Tensor:
        """(B, candidates): each one's misfit on `level`; less is better."""
        block = min(self.block, *spatial_shape(level.blurred)) // 2 * 2
        size = min(
            block - 1,
            max(
                scaled_size(round(candidate.kernel.shape[-1] * candidate.step), level.step)
                for candidate in candidates
            ),
        )
        # Above this band the resampling, not the blur, shapes the spectrum.
        model = SpectrumModel(level.blurred, level.noise / level.step, block, (0.04, 0.42))
        return model.misfit(
            torch.stack([candidate.at(level.step, size) for candidate in candidates], 1), self.floor
        )
