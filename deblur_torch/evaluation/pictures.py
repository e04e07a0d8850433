"""How good a finished picture is, where no true kernel says where it should lie.

A blind result is defined only up to the camera's pose and the exposure, so both are fitted before the
comparison, as in RealBlur (Rim et al. 2020). Images are (C, H, W).
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.borders import border_window
from ..ops.fourier import spatial_shape
from ..ops.registration import best_shift

HARM = -0.2  # dB; a gain below this is more than rounding and resampling can explain

_FARTHEST_SHIFT = 100
_SCALES = {4: 15, 2: 6, 1: 4}  # the most Gauss-Newton steps at each reduction
_CONVERGED = 0.002  # pixels
_MIN_SIDE = 12
_MIN_OVERLAP = 0.7


class Comparison(NamedTuple):
    """The part of a picture that is scored, moved and scaled onto the same part of the sharp one."""

    error: float  # the mean square, over all channels
    picture: Tensor
    sharp: Tensor
    mask: Tensor | None = None  # (H, W): 1 where a warped picture has pixels
    warning: str | None = None
    with_each_frame: "Callable[[], Iterable[Comparison]] | None" = None  # where there are several sharp ones


def compare(picture: Tensor, sharp: Tensor, border: int) -> Comparison:
    """After the best homography and gain, and without the `border`."""
    picture, sharp = matched(picture, sharp, border)
    poses = (_fit_homography(picture.mean(0), sharp.mean(0), border), torch.eye(3, device=sharp.device))
    views = (_view(picture, pose, border) for pose in poses)
    inner = _inner(sharp, border)
    return min(
        (_with_gain(moved, inner, seen) for moved, seen, *_ in views if seen.mean() > _MIN_OVERLAP),
        key=lambda comparison: comparison.error,
    )


def matched(picture: Tensor, sharp: Tensor, border: int) -> tuple[Tensor, Tensor]:
    """Both within 0..1 and with the same channels, or else an error."""
    (height, width), (rows, columns) = spatial_shape(picture), spatial_shape(sharp)
    if (height, width) != (rows, columns):
        raise ValueError(
            f"the picture is {width}×{height} and the sharp one {columns}×{rows}: they must align"
        )
    if border < 0 or min(height, width) - 2 * border < 2:
        raise ValueError(f"a border of {border} does not fit a {width}×{height} image")
    if not picture.isfinite().all():
        raise ValueError("the picture is not finite")
    picture, sharp = torch.broadcast_tensors(picture.to(sharp).float().clamp(0, 1), sharp.float().clamp(0, 1))
    return picture, sharp


def _inner(image: Tensor, border: int) -> Tensor:
    return image[..., border : image.shape[-2] - border, border : image.shape[-1] - border]


def _with_gain(picture: Tensor, sharp: Tensor, seen: Tensor) -> Comparison:
    scaled = picture * ((picture * sharp * seen).sum() / (picture.square() * seen).sum().clamp_min(1e-12))
    error = ((scaled - sharp).square().mean(0) * seen).sum() / seen.sum()
    return Comparison(float(error), scaled, sharp)


def _half_whitening(_frequency: Tensor, power: Tensor) -> Tensor:
    """It narrows the peak of the correlation."""
    return (power + 1e-12).rsqrt()


def _view(image: Tensor, pose: Tensor, border: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """`image` under the homography `pose`, 1 where that lies within it, and the coordinates x and y.

    Those count from the middle, in halves of the longer side, so one pose serves every scale.
    """
    height, width = spatial_shape(image)
    unit = max(height, width) / 2
    axes = [(torch.arange(side, device=image.device) - (side - 1) / 2) / unit for side in (width, height)]
    x, y = axes[0][None, border : width - border], axes[1][border : height - border, None]
    across, down, depth = (row[0] * x + (row[1] * y + row[2]) for row in pose)
    across, down = across / depth * (2 * unit / width), down / depth * (2 * unit / height)
    grid = torch.stack([across, down], -1).nan_to_num_(9.0)
    moved = F.grid_sample(image[None], grid[None], "bicubic", "border", align_corners=False)
    return moved[0], torch.maximum(across.abs_(), down.abs_()).lt_(1), x, y


def _fit_homography(grey: Tensor, sharp: Tensor, border: int) -> Tensor:
    pose, placed = torch.eye(3, device=grey.device), False
    for step, iterations in _SCALES.items():
        if step > 1 and (min(grey.shape) - 2 * border) // step < _MIN_SIDE:
            continue
        small, target = (F.avg_pool2d(image[None], step) for image in (grey, sharp))
        unit = max(small.shape) / 2
        if not placed:
            taper = border_window(target[0], min(target.shape[1:]) // 2)
            sides = [(image - image.mean()) * taper for image in (target, small)]
            reach = min(_FARTHEST_SHIFT // step, min(target.shape[1:]) // 4)
            pose[:2, 2] = best_shift(sides[0], sides[1], 1, _half_whitening, reach)[0].flip(0) / unit
            placed = True
        for _ in range(iterations):
            change = _newton_step(small, _inner(target[0], border // step), pose, border // step)
            pose = pose + change
            if change.abs().max() * unit < _CONVERGED:
                break
    return pose


def _newton_step(grey: Tensor, target: Tensor, pose: Tensor, border: int) -> Tensor:
    """(3, 3), for a pose near the identity. A change of gain is fitted along with it, and dropped."""
    (moved,), seen, x, y = _view(grey, pose, border)
    down, across = (slope * seen for slope in torch.gradient(moved, spacing=2 / max(grey.shape)))
    depth = -(across * x + down * y)
    # The last entry only scales the homography, so the gain takes its place.
    rows = [across * x, across * y, across, down * x, down * y, down, depth * x, depth * y, moved * seen]
    jacobian = torch.stack(rows).flatten(1)
    normal, pull = ((jacobian @ part).cpu().double() for part in (jacobian.T, (target - moved).flatten()))
    change = torch.linalg.solve(normal + (1e-9 * normal.trace() + 1e-12) * torch.eye(9), pull)
    return F.pad(change[:8], (0, 1)).view(3, 3).to(pose)
