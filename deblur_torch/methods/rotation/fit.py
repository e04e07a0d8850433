"""From a photo and a first kernel to a `Rotation`."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from ...blur import Rotation
from ...config.checks import require_above, require_count
from ...ops.fourier import Shape, spatial_shape
from ...ops.groups import upload
from ...ops.kernels import extent, resample_kernel
from ...ops.resampling import resize, scaled_shape
from ...ops.windows import cornerness
from ...pipeline.problem import Problem
from ..coarse_to_fine import CoarseToFine, State
from ..pyramid import Level, scaled_size
from .poses import Poses, Windows

_FILM_DIAGONAL = math.hypot(36, 24)  # mm
_USUAL_FOCAL_LENGTH = 35.0  # mm, for that film
_MIN_FRAME = 25  # pixels; the uniform kernel may have missed a blur that varies
_WIDEST_LATTICE = 61  # pixels; a longer blur is fitted on a reduced photo


class PoseLoop(CoarseToFine):
    """The shared loop, on `Windows`. It carries poses between levels, and the kernels follow from them."""

    def enlarge(self, state: State, coarse: Level, fine: Level) -> None:
        assert isinstance(fine, Windows)
        state.memory["poses"] = poses = state.memory["poses"].on(fine)
        state.kernel, state.latent = poses.kernels(self.most_poses), fine.blurred
        state.on_canvas = state.edges = None

    @property
    def most_poses(self) -> int:
        return self.kernel_step.most_poses  # type: ignore[return-value]


class RotationFit(nn.Module):
    """Fits a camera's rotation on windows from all over the photo.

    Parameters
    ----------
    loop : PoseLoop
        The coarse-to-fine loop, with `PoseFit` as its kernel step.
    window, most_windows : int
        The windows' side in pixels, and their number.
    reach : float
        A local kernel may be so many times as long as the method's uniform kernel.
    """

    any_scale = True

    def __init__(self, loop: PoseLoop, window: int, most_windows: int, reach: float) -> None:
        super().__init__()
        require_count(32, window=window)
        require_count(4, most_windows=most_windows)
        require_above(0, reach=reach)
        self.loop, self.window, self.most_windows, self.reach = loop, window, most_windows, reach

    def forward(self, problem: Problem, kernel: Tensor) -> Rotation:
        shape = spatial_shape(problem.grey)
        frame = max(_MIN_FRAME, math.ceil(self.reach * float(extent(kernel)[0]) + 4)) | 1
        frame = min(frame, min(shape) // 3 | 1, problem.kernel_size)
        finest = max(1.0, frame / _WIDEST_LATTICE)
        steps = self.loop.pyramid.steps(replace(problem, kernel_size=round(frame / finest)))
        levels = [self._windows(problem, step * finest, frame) for step in steps]
        poses = Poses.without_roll(
            resample_kernel(kernel, levels[0].kernel_size, 1 / levels[0].step), levels[0]
        )
        state = self.loop.descend(problem, levels, poses.kernels(self.loop.most_poses), {"poses": poses})
        poses = state.memory["poses"]
        index = poses.heaviest(self.loop.most_poses)
        weights = poses.weights.flatten()[index]
        used = int((weights > 0).sum())
        rotations = poses.subdivided(index[:used], math.ceil(finest - 0.1))
        weights = weights[:used].repeat_interleave(len(rotations) // used)
        weights = weights / weights.sum()
        return Rotation(weights[None], rotations - weights @ rotations, levels[0].focal_length, shape)

    def _windows(self, problem: Problem, step: float, frame: int) -> Windows:
        whole = spatial_shape(problem.grey)
        grey = resize(problem.grey, scaled_shape(whole, 1 / step), self.loop.pyramid.lobes)
        shape, size = spatial_shape(grey), scaled_size(frame, step)
        # Even a coarse level needs windows in several places, to tell roll from a shift.
        side = min(max(self.window, round(2.5 * size)), max(min(shape) * 2 // 5, 2 * size), min(shape))
        corners = _best_corners(grey, side, self.most_windows)

        def cut(image: Tensor) -> Tensor:
            return torch.cat([image[..., top : top + side, left : left + side] for top, left in corners])

        windows = cut(grey)
        known = None if problem.known is None else cut(resize(problem.known, shape, 1).clamp(0, 1))
        places = upload(torch.tensor(corners, device="cpu", dtype=grey.dtype), grey.device)
        points = torch.stack([((places[:, d] + side / 2) / shape[d] - 0.5) * whole[d] for d in (0, 1)], 1)
        diagonal = math.hypot(*whole)
        focal_length = (problem.focal_length or _USUAL_FOCAL_LENGTH) / _FILM_DIAGONAL * diagonal
        noise, size = problem.noise.expand(len(windows), -1, -1, -1), min(size, (side - 1) | 1)
        return Windows(
            windows, noise, size, step, places * step, points, focal_length, diagonal / 2, known=known
        )


def _best_corners(grey: Tensor, side: int, most: int) -> list[Shape]:
    """Of windows that tile the image, the most corner-rich one in each part of the frame."""
    shape = spatial_shape(grey)
    rows, columns = (
        torch.linspace(0, length - side, math.ceil(1.15 * length / side), device="cpu").long().tolist()
        for length in shape
    )
    score = cornerness(grey)[0, 0].cpu()
    parts = [
        min(len(axis), round(math.sqrt(most * length / other)))
        for axis, length, other in zip((rows, columns), shape, shape[::-1], strict=True)
    ]
    best: dict[Shape, tuple[float, Shape]] = {}
    for row, top in enumerate(rows):
        for column, left in enumerate(columns):
            value = float(
                score[top // 16 : -(-(top + side) // 16), left // 16 : -(-(left + side) // 16)].mean()
            )
            part = row * parts[0] // len(rows), column * parts[1] // len(columns)
            best[part] = max(best.get(part, (-1.0, (0, 0))), (value, (top, left)))
    return [corner for _, corner in best.values()]
