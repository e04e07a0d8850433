"""Candidate kernels, and a proposer that makes one with any method on a reduced photo."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from torch import Tensor, nn

from ...blur import Blur
from ...blur.kernels import fitted_frame
from ...config.checks import require_above
from ...ops.kernels import extent, prune, resample_kernel, safe_centre
from ...ops.tone import lightness
from ...pipeline.problem import Problem
from ...priors.spectrum import SpectrumModel, block_for
from ..estimator import KernelEstimator
from ..pyramid import Level, Scene, scaled_size

_SCENE_SIDE = 2048
_REDUCED_SIDE = 512
_SPECTRUM_SIDE = 1024
_LOBES = 3
_PROPOSED_SIZE = 23
_MIN_TAP = _MIN_ISLAND = 0.005  # of the peak and of the mass


@dataclass(frozen=True, eq=False)
class Candidate:
    """Kernels (B, s, s) on a copy that is `step` times smaller, and a blur `model` if it varies."""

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
    """Without the small positive floor that the learned kernel step leaves in every tap."""
    return prune(kernels, _MIN_TAP, _MIN_ISLAND)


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
        The frame's side, as a multiple of the kernel size asked for. The spare room lets a partly found trail
        grow to its full length.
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
