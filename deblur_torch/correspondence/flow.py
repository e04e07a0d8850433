"""Sub-pixel refinement of a mapping, and its confidence."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..config.checks import require_above, require_count
from ..ops.derivatives import gradient, gradient_adjoint
from ..ops.filters import box_mean, lower_median
from ..ops.fourier import Shape, spatial_shape
from ..solvers.linear import conjugate_gradients
from .filling import fill_smooth
from .mapping import inside, node_steps, pool, regrid, spread

_DETAIL_RADIUS = 4  # pixels; anything broader is treated as lighting
_WINDOW_RADIUS = 2  # nodes over which two images are compared
_GAIN_RADIUS = 6
_TREND_RADIUS = 8
_MAX_STEP = 1.5  # pixels: as far as the linear model holds
_BREAK = 0.1  # the strain above which the smoothness term allows a discontinuity


@dataclass(frozen=True)
class MatchField:
    """A mapping and what is known of it, at nodes (N, ·, rows, columns)."""

    mapping: Tensor
    verified: Tensor  # from 0 to 1: how well the two photos' details agree
    confidence: Tensor  # the same, with smooth holes filled
    gain: Tensor  # the local contrast of the image over the recoloured reference's
    mismatch: Tensor  # the variance of the difference between their details

    @classmethod
    def unchecked(cls, mapping: Tensor, confidence: Tensor) -> "MatchField":
        ones = torch.ones_like(confidence)
        return cls(mapping, confidence, confidence, ones, ones)

    def regrid(self, nodes: Shape) -> "MatchField":
        mapping, *others = vars(self).values()
        return MatchField(regrid(mapping, nodes), *(spread(other, nodes) for other in others))


class Flow(nn.Module):
    """One Gauss-Newton step of optical flow on a dense mapping, under a local gain and bias.

    Parameters
    ----------
    spacing : int
        Between the mapping's nodes, in pixels.
    smoothness : float
        How firmly the mapping stays locally affine.
    iterations : int
        Of conjugate gradients.
    least_correlation, full_correlation : float
        The local correlations that give a confidence of 0 and of 1.
    most_gain : float
        The bound on the local gain, either way.
    smooth_level, fill_reach : float and int
        Confidence spreads `fill_reach` nodes into holes with less detail than `smooth_level` times the noise.
    """

    def __init__(
        self,
        spacing: int,
        smoothness: float,
        iterations: int,
        least_correlation: float,
        full_correlation: float,
        most_gain: float,
        smooth_level: float,
        fill_reach: int,
    ) -> None:
        super().__init__()
        require_count(spacing=spacing, iterations=iterations)
        require_count(0, fill_reach=fill_reach)
        require_above(0, smoothness=smoothness, least_correlation=least_correlation)
        require_above(0, most_gain=most_gain, smooth_level=smooth_level)
        require_above(least_correlation, full_correlation=full_correlation)
        self.spacing, self.smoothness, self.iterations = spacing, smoothness, iterations
        self.least_correlation, self.full_correlation = least_correlation, full_correlation
        self.most_gain = max(most_gain, 1 / most_gain)
        self.smooth_level, self.fill_reach = smooth_level, fill_reach

    def nodes(self, shape: Shape) -> Shape:
        return max(2, shape[0] // self.spacing), max(2, shape[1] // self.spacing)

    def forward(self, field: MatchField, image: Tensor, warped: Tensor, noise: Tensor) -> MatchField:
        """`image` and `warped`, the reference through `field.mapping`, are (N, 1, H, W) and equally sharp."""
        nodes = spatial_shape(field.mapping)
        image, warped = (part - box_mean(part, _DETAIL_RADIUS) for part in (image, warped))
        moments = pool(torch.cat([image * image, warped * warped, image * warped], 1), nodes)
        field = self._judge(field, moments, noise)
        warped = warped * spread(field.gain, spatial_shape(image))
        padded = F.pad(warped, (1, 1, 1, 1), mode="replicate")
        across = (padded[..., 1:-1, 2:] - padded[..., 1:-1, :-2]) / 2
        down = (padded[..., 2:, 1:-1] - padded[..., :-2, 1:-1]) / 2
        error = image - warped
        products = [across * across, down * down, across * down, across * error, down * error]
        terms = pool(torch.cat(products, 1), nodes) * (inside(field.mapping) / field.mismatch)
        cell = image.shape[-2] / nodes[0], image.shape[-1] / nodes[1]
        return replace(field, mapping=self._step(field.mapping, terms, cell))

    def _judge(self, field: MatchField, moments: Tensor, noise: Tensor) -> MatchField:
        floor = noise.square()
        local = box_mean(moments, _WINDOW_RADIUS)
        ours, theirs, shared = local.split(1, 1)
        # Each place counts alike, however strong its edges.
        votes = box_mean(local * (field.verified / (ours + theirs + floor)), _GAIN_RADIUS)
        gain = ((votes[:, 2:] + 0.01) / (votes[:, 1:2] + 0.01)).clamp(1 / self.most_gain, self.most_gain)
        total = ours + gain.square() * theirs
        correlation = 2 * gain * shared / (total + 1e-3 * floor)
        rise = (correlation - self.least_correlation) / (self.full_correlation - self.least_correlation)
        within = inside(field.mapping)
        verified = rise.clamp(0, 1) * within
        smooth = torch.maximum(ours, gain.square() * theirs).lt_(self.smooth_level**2 * floor) * within
        mismatch = (total - 2 * gain * shared).clamp_min(0) + floor / 4
        confidence = fill_smooth(verified, smooth, self.fill_reach)
        return MatchField(field.mapping, verified, confidence, gain, mismatch)

    def _step(self, mapping: Tensor, terms: Tensor, cell: tuple[float, float]) -> Tensor:
        """Minimise dᵀ S d − 2 bᵀd + smoothness · |strain + ∇d|² over shifts d, in the image's pixels."""
        steps = node_steps(mapping)
        steps = torch.cat([steps[:, :2] / cell[1], steps[:, 2:] / cell[0]], 1)
        typical = lower_median(steps.flatten(2))[..., None, None]
        leeway = 0.3 * typical.abs().amax(1, keepdim=True)
        trend = box_mean(steps.clamp(typical - leeway, typical + leeway), _TREND_RADIUS)
        xx, yx, xy, yy = trend.split(1, 1)
        area = (xx * yy - xy * yx).clamp_min(0.1 * leeway.square() + 1e-20)
        strains, links, departure = [], [], steps - trend
        for excess, length, dim in ((departure[:, 2:], cell[0], -2), (departure[:, :2], cell[1], -1)):
            x, y = excess.split(1, 1)
            strain = torch.cat([yy * x - xy * y, xx * y - yx * x], 1) / area
            link = self.smoothness * (1 + strain.square().sum(1, keepdim=True) / _BREAK**2).rsqrt()
            link.narrow(dim, -1, 1).zero_()
            strains.append(link * strain * length)
            links.append(link)
        diagonal, mixed, pull = terms.split([2, 1, 2], 1)
        diagonal = diagonal + 1e-3
        scaling = 1 / (diagonal + 2 * (links[0] + links[1]) + 1e-3 * self.smoothness)

        def system(shift: Tensor) -> Tensor:
            down, across = gradient(shift)
            bending = gradient_adjoint(down.mul_(links[0]), across.mul_(links[1]))
            return bending.addcmul_(diagonal, shift).addcmul_(mixed, shift.flip(1))

        target = pull - gradient_adjoint(*strains)
        shift = conjugate_gradients(system, target, None, self.iterations, scaling.mul)
        x, y = shift.clamp(-_MAX_STEP, _MAX_STEP).split(1, 1)
        return mapping + torch.cat([xx * x + xy * y, yx * x + yy * y], 1)
