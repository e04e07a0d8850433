"""The kernel step for rotation: non-negative weights on a lattice of poses."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...config.checks import require_count, require_non_negative
from ...ops.kernels import offsets
from ...ops.poses import Splat, displacements
from ...solvers.linear import Operator, projected_gradients
from ..coarse_to_fine import State
from ..pyramid import Level
from ..steps.learned_fit import LearnedFit
from ..steps.weighted_fit import WeightedFit

_NOISE_RANGE = (0.55, 1.25)  # in multiples of 1% noise
_PERSPECTIVES = (0.01, 1.0)  # (radius / focal length)²: on 35 mm film, 216 mm and 22 mm
_NUDGE, _MAX_STEP = 0.05, 0.1  # of that number: for its finite difference, and in one round
_OVER_RELAXATION = 2.0  # the edges were predicted under the old value, and hold the step back


@dataclass(frozen=True)
class Windows(Level):
    """A level whose batch is windows from all over one photo, each taken to have one kernel."""

    points: Tensor  # (g, 2): their middles, in full-size pixels from the photo's middle
    radius: float  # of the photo
    finds_focal_length: bool


@dataclass(frozen=True)
class Poses:
    """Weights (rolls, s, s) on a lattice whose neighbours lie a pixel of the `level` apart, or less."""

    weights: Tensor
    level: Windows
    focal_length: Tensor  # in full-size pixels

    @classmethod
    def without_roll(cls, kernel: Tensor, level: Windows, focal_length: float) -> "Poses":
        """The poses that draw `kernel` (1, s, s), at the level's scale, in the photo's middle."""
        return cls(
            F.pad(kernel, (0, 0, 0, 0, *(level.kernel_size // 2,) * 2)),
            level,
            kernel.new_full((), focal_length),
        )

    def rotations(self, index: Tensor) -> Tensor:
        """(n, 3), at the flat lattice positions `index`."""
        level, size = self.level, self.level.kernel_size
        roll, row, column = (
            (place % size - size // 2).to(self.weights.dtype) * level.step
            for place in (index // size**2, index // size, index)
        )
        # A turn about y moves the picture to the right, and one about x moves it up.
        return torch.stack([-row / self.focal_length, column / self.focal_length, roll / level.radius], 1)

    def subdivided(self, index: Tensor, parts: int) -> Tensor:
        """(n · parts², 3): poses that fill those cells. A coarse lattice alone gives dotted kernels."""
        places = offsets(parts, self.weights)
        within = (places - places.mean()) * (self.level.step / parts / self.focal_length)
        turns = F.pad(torch.cartesian_prod(within, within), (0, 1))
        return (self.rotations(index)[:, None] + turns).flatten(0, 1)

    def splat(self, index: Tensor, zoom: float = 1.0) -> Splat:
        level = self.level
        moves = displacements(self.rotations(index), level.points, self.focal_length)
        return Splat(moves * (zoom / level.step), level.kernel_size)

    def heaviest(self, count: int) -> Tensor:
        return self.weights.flatten().topk(min(count, self.weights.numel())).indices

    def kernels(self, count: int) -> Tensor:
        """(g, s, s), from the `count` heaviest poses."""
        index = self.heaviest(count)
        kernels = self.splat(index)(self.weights.flatten()[index][None])[0]
        return kernels / kernels.sum((1, 2), keepdim=True).clamp_min(1e-6)

    def centre(self) -> Tensor:
        place = offsets(self.level.kernel_size, self.weights)
        return torch.stack([self.weights.sum(dims) @ place for dims in ((1, 2), (0, 2), (0, 1))])

    def on(self, level: Windows) -> "Poses":
        """Centred, on another level's lattice."""
        wanted = (
            offsets(level.kernel_size, self.weights) * (level.step / self.level.step) + self.centre()[:, None]
        )
        tents = (1 - (wanted[..., None] - offsets(self.level.kernel_size, self.weights)).abs()).clamp_min(0)
        weights = self.weights
        for tent in tents:
            weights = torch.tensordot(weights, tent, ([0], [1]))
        return Poses(weights / weights.sum(), level, self.focal_length)


class PoseFit(nn.Module):
    """The kernel step of a rotation: least squares on the weights of camera poses, over all windows.

    Settings are for 1% noise. More noise gives a smoother path, which is pruned less.

    Parameters
    ----------
    local : LearnedFit or WeightedFit
        Gives each window's normal equations.
    most_poses : int
        Only so many, the nearest to the weights so far, are unknowns, so the cost does not grow with the cube
        of the blur's size (Hu and Yang 2012).
    ridge, iterations : float and int
        On the weights; and projected gradient steps.
    least_weight : float
        Weights under this share of a typical one are dropped.
    thinning : float
        Concentrates the weights on their crest, since a camera's path is a curve, and a few windows leave its
        roll loosely determined. It grows from 0 on the first level to this on the last.
    """

    def __init__(
        self,
        local: LearnedFit | WeightedFit,
        most_poses: int,
        ridge: float,
        iterations: int,
        least_weight: float,
        thinning: float = 0.0,
    ) -> None:
        super().__init__()
        require_count(most_poses=most_poses, iterations=iterations)
        require_non_negative(ridge=ridge, least_weight=least_weight, thinning=thinning)
        self.local, self.most_poses, self.ridge = local, most_poses, ridge
        self.iterations, self.least_weight, self.thinning = iterations, least_weight, thinning

    def forward(self, level: Windows, state: State) -> Tensor:
        poses: Poses = state.memory["poses"]
        near = _smoothed(poses.weights, 2)
        index = replace(poses, weights=near).heaviest(self.most_poses)
        splat, equations = poses.splat(index), self.local.equations(level, state)
        # Each window's weight: one with strong edges counts more, but cannot dominate.
        weight = (equations.energy + 0.5 * equations.energy.mean() + 1e-12).reciprocal()
        noise = (level.noise[0].squeeze() / 0.01).clamp(*_NOISE_RANGE)
        ridge = self.ridge * noise * equations.energy
        slope = equations.affine(weight, weight * ridge, -weight * equations.cross)
        # A diagonal bound on the curvature, which is tight where the weight is.
        guess = near.flatten()[index][None] + 0.05 * near.max()
        steps = guess / splat.adjoint(weight * (equations.norm + ridge) * splat(guess)).clamp_min(1e-12)
        weights = projected_gradients(
            lambda w: torch.addcmul(w, steps, splat.adjoint(slope(splat(w)[0])[None]), value=-1),
            poses.weights.flatten()[index][None],
            self.iterations,
        )[0]
        if level.finds_focal_length:
            poses = _with_focal_length(poses, index, weights, splat, slope)
        lattice = torch.zeros_like(near).flatten().scatter_(0, index, weights).view_as(near)
        support = _smoothed(lattice)
        # Relative to the geometric mean: where the camera paused, the maximum would erase the rest.
        usual = (support.clamp_min(1e-12).log() * lattice).sum().div(lattice.sum().clamp_min(1e-12)).exp()
        lattice = lattice * (support > self.least_weight / noise * usual)
        if self.thinning and state.progress:
            lattice = _thinned(lattice, self.thinning * state.progress**2)
        mass = lattice.sum()
        lattice = torch.where(mass > 1e-6, lattice / mass.clamp_min(1e-6), poses.weights)
        state.memory["poses"] = poses = replace(poses, weights=lattice)
        return poses.kernels(self.most_poses)


def _with_focal_length(poses: Poses, index: Tensor, weights: Tensor, splat: Splat, slope: Operator) -> Poses:
    """A Gauss-Newton step on (radius / focal length)², by which trails lengthen towards the corners.

    The weights would make up for a change of the trails' mean length, so that is a second unknown.
    """
    level, kernels = poses.level, splat(weights[None])[0]
    perspective = (level.radius / poses.focal_length).square()
    wider = replace(poses, focal_length=level.radius * (perspective + _NUDGE).rsqrt()).splat(index)
    longer = poses.splat(index, 1 + _NUDGE / 4)
    changes = torch.stack([each(weights[None])[0] - kernels for each in (wider, longer)])
    gradient = slope(kernels)
    curved = torch.stack([slope(kernels + change) - gradient for change in changes])
    hessian, downhill = curved.flatten(1) @ changes.flatten(1).T, -changes.flatten(1) @ gradient.flatten()
    share = hessian[0, 1] / (hessian[1, 1] + 1e-12)
    step = (downhill[0] - share * downhill[1]) / (hessian[0, 0] - 0.9 * share * hessian[0, 1] + 1e-12)
    perspective = (perspective + (_OVER_RELAXATION * _NUDGE * step).clamp(-_MAX_STEP, _MAX_STEP)).clamp(
        *_PERSPECTIVES
    )
    return replace(poses, focal_length=level.radius * perspective.rsqrt())


def _thinned(lattice: Tensor, exponent: float) -> Tensor:
    """More contrast across the path, with the same mass at each place along it."""
    near = _smoothed(lattice)
    around = _smoothed(near, 2)
    ridge = lattice * (near / (around + 1e-12)).pow(exponent)
    return ridge * around / (_smoothed(ridge, 3) + 1e-12)


def _smoothed(lattice: Tensor, passes: int = 1) -> Tensor:
    for _ in range(3 * passes):
        padded = F.pad(lattice, (1, 1))
        lattice = ((padded[..., :-2] + padded[..., 2:]) / 2 + lattice).permute(2, 0, 1) / 2
    return lattice.contiguous()
