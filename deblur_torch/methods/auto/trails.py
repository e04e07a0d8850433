"""A proposer for night photos, where each small lamp draws the kernel (Hu, Cho, Wang and Yang 2014)."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ...ops.filters import box_mean, dilate, keep_above, median_of_each, opening
from ...ops.fourier import fast_size, spatial_shape
from ...ops.kernels import delta_kernel, extent, normalise, prune, reframe
from ...ops.spots import gaussian_blur
from ...ops.tone import USUAL_GAMMA, to_light
from ...ops.windows import CLIPPED, crop
from ...settings import require_count
from ..problem import Problem
from ..pyramid import Level
from .candidates import Candidate, likeliest
from .judging import FittedJudge

_FRAME = 45  # pixels; a longer trail is read from a reduced photo
_JUDGED = 3
_LAMP, _DARK, _FAINTEST = 0.85, 0.35, 0.08


class TrailProposer(nn.Module):
    """Cuts out the `count` thin bright marks that stand most alone, and keeps one that others resemble.

    Of the few with the most support, the `judge` picks the one that best explains the whole photo.
    """

    def __init__(self, judge: FittedJudge, count: int) -> None:
        super().__init__()
        require_count(_JUDGED, count=count)
        self.judge, self.count = judge, count

    def forward(self, problem: Problem, level: Level) -> Candidate:
        step = max(1, round(level.kernel_size * level.step / _FRAME))
        bright = F.avg_pool2d(problem.image, step).mean(1, keepdim=True)
        size = min(round(level.kernel_size * level.step / step), min(spatial_shape(bright)) // 2) | 1
        lit = has_highlights(problem.image)
        if not lit.any():
            return Candidate(delta_kernel(3, bright), 1.0)
        trails, merit = light_trails(bright, size, self.count)
        alike = likeness(trails)
        # Any two dots are alike, so agreement counts by the trail's length.
        length = extent(trails.flatten(0, 1)).view_as(merit)
        support = (alike.pow(6) * merit[:, None].sqrt()).sum(2) * merit.sqrt() * length
        best = likeliest(trails.flatten(0, 1), -support, _JUDGED)
        candidates = [Candidate(own, step) for own in best.unflatten(0, (-1, _JUDGED)).unbind(1)]
        trail = likeliest(best, self.judge(level, candidates))
        return Candidate(torch.where(lit, trail, delta_kernel(size, bright)), step)


def likeness(trails: Tensor) -> Tensor:
    """(B, n, n): the similarity of each two of `trails` (B, n, s, s)."""
    shape = (fast_size(3 * trails.shape[-1] // 2),) * 2
    spectra = torch.fft.rfft2(F.normalize(trails.flatten(2), dim=2).view_as(trails), s=shape)
    return torch.fft.irfft2(spectra[:, :, None] * spectra[:, None].conj(), s=shape).amax((-2, -1))


def thin_marks(bright: Tensor) -> tuple[Tensor, Tensor]:
    """What stands out from the ground and is a few pixels wide at most, and that ground."""
    ground = opening(bright, 3)
    return (bright - ground - _FAINTEST).clamp_min(0), ground


def has_highlights(image: Tensor) -> Tensor:
    """(B, 1, 1): whether anything nearly white stands on a dark ground."""
    small = F.avg_pool2d(image, 4, ceil_mode=True).mean(1, keepdim=True)
    peaks = F.max_pool2d(image.amax(1, keepdim=True), 4, ceil_mode=True)
    return (peaks * (box_mean(small, 6) < _DARK)).amax((2, 3), keepdim=True)[:, 0] > _LAMP


def light_trails(bright: Tensor, size: int, count: int) -> tuple[Tensor, Tensor]:
    """Kernels (B, count, size, size) in linear light from the marks in `bright`, and their merits."""
    marks, ground = thin_marks(bright)
    marks = marks.square()
    inner, outer = (
        box_mean(marks, radius) * (2 * radius + 1) ** 2 for radius in (size * 2 // 5, size * 2 // 3)
    )
    alone = (
        inner.sqrt()
        * (inner / (outer + 1e-6)).pow(6)
        * (1 - box_mean(ground, size // 2)).clamp(0, 1).square()
    )
    alone = box_mean(alone, size // 8)
    peaks = alone * (alone >= dilate(alone, size // 2))
    merit, places = peaks.flatten(1).topk(count)
    corners = torch.stack([places // bright.shape[-1], places % bright.shape[-1]], -1)
    padded = F.pad(bright, (size // 2,) * 4, mode="replicate")
    patches = torch.cat([crop(padded, corner, (size, size)) for corner in corners.unbind(1)], 1).flatten(
        0, 1
    )[:, None]
    # Clipping widens a trail and flattens it. How deep a pixel lies within it tells its brightness.
    clipped = keep_above(patches, 0.9 * CLIPPED)
    light = to_light(patches, USUAL_GAMMA) * (1 + 3 * clipped * gaussian_blur(clipped, 1.0).square())
    trails = prune((light - median_of_each(light)).clamp_min(0)[:, 0], 0.06, 0.3)
    return reframe(normalise(trails), size).unflatten(0, (-1, count)), merit.clamp_min(0)
