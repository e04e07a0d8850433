"""The global colour model: a rising curve for each channel, then a change of saturation."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.colour import luminance
from ..ops.kernels import offsets

_SEGMENTS = 12
_NEIGHBOUR = 4  # pixels
_VALUE_WEIGHT = 0.3
_STIFFNESS = 5e-3  # against bends, where the data has a total weight of 1
_MIN_SLOPE = 0.05
_SATURATIONS = (0.5, 0.63, 0.8, 0.9, 1.0, 1.12, 1.25, 1.6, 2.0)
_MAX_SAMPLES = 4096


@dataclass(frozen=True)
class ColourTransform:
    """Takes the reference's colours to the image's; `inverse` takes them back."""

    curves: Tensor  # (C, knots): each channel's rising values at equal steps from 0 to 1
    saturation: Tensor  # ()

    def __call__(self, reference: Tensor) -> Tensor:
        segments = self.curves.shape[1] - 1
        slopes = self.curves.diff() * segments
        result = torch.addcmul(_column(self.curves[:, 0]), reference, _column(slopes[:, 0]))
        for knot, bend in enumerate(slopes.diff().T, 1):
            result.addcmul_((reference - knot / segments).clamp_min_(0), _column(bend))
        return _saturate(result, self.saturation)

    def inverse(self, image: Tensor) -> Tensor:
        image = _saturate(image, 1 / self.saturation)
        slopes = 1 / (self.curves.diff() * (self.curves.shape[1] - 1))
        result = (image - _column(self.curves[:, 0])) * _column(slopes[:, 0])
        for knot, bend in zip(self.curves.T[1:-1], slopes.diff().T, strict=True):
            result.addcmul_((image - _column(knot)).clamp_min_(0), _column(bend))
        return result

    @classmethod
    def fit(cls, reference: Tensor, image: Tensor, weight: Tensor) -> "ColourTransform":
        """Weighted least squares on two aligned images (1, C, H, W), for the best of a few saturations."""
        stride = max(1, round((image[0, 0].numel() / _MAX_SAMPLES) ** 0.5))

        def samples(photo: Tensor) -> Tensor:
            """(1, C, 3, n): some pixels, and a neighbour below and beside each."""
            views = photo, photo.roll(_NEIGHBOUR, -2), photo.roll(_NEIGHBOUR, -1)
            return torch.stack([view[..., ::stride, ::stride].flatten(2) for view in views], 2)

        weight, image = samples(weight)[0, 0], samples(image)
        share = (weight * weight[:1] / weight.sum().clamp_min(1e-12)).flatten()
        knots = (offsets(_SEGMENTS + 1, image) + _SEGMENTS // 2) / _SEGMENTS
        distances = (samples(reference)[0, :, None].clamp(0, 1) - knots[:, None, None]).abs()
        tents = _contrasts((1 - distances * _SEGMENTS).clamp_min(0))
        unit = torch.eye(len(knots), device=image.device, dtype=image.dtype)
        bends = unit.diff(n=2, dim=0)
        gram = (tents * share) @ tents.mT + _STIFFNESS * bends.T @ bends + 1e-7 * unit
        saturations = torch.stack([image.new_full((), value) for value in _SATURATIONS]).view(-1, 1, 1, 1)
        targets = _contrasts(_saturate(image, 1 / saturations)).permute(1, 2, 0)
        curves = torch.linalg.solve_ex(gram, (tents * share) @ targets + 1e-7 * knots[:, None])[0]
        fitted = (tents.mT @ curves).permute(2, 0, 1)[:, :, None]
        errors = (_saturate(fitted, saturations)[:, :, 0] - _contrasts(image)).square().sum(1) @ share
        # A grey scene fits every saturation alike, and should leave it alone.
        best = (errors + 1e-8 * saturations.flatten().log().abs()).argmin()[None]
        saturation = saturations.flatten().index_select(0, best)[0]
        return cls(_rising(curves.index_select(2, best)[..., 0]), saturation)


def _contrasts(samples: Tensor) -> Tensor:
    """Values count for less than differences between neighbours, which flare and shade leave alone."""
    centre = samples[..., :1, :]
    return torch.cat([_VALUE_WEIGHT * centre, samples[..., 1:, :] - centre], -2).flatten(-2)


def _rising(curves: Tensor) -> Tensor:
    """Midway between the least rising curve above and the greatest below."""
    ramp = F.pad(torch.ones_like(curves[:, 1:]).cumsum(1), (1, 0)) * (_MIN_SLOPE / _SEGMENTS)
    level = curves - ramp
    return ramp + (level.cummax(1).values + level.flip(1).cummin(1).values.flip(1)) / 2


def _saturate(image: Tensor, factor: Tensor) -> Tensor:
    return torch.lerp(luminance(image), image, factor)


def _column(values: Tensor) -> Tensor:
    return values[:, None, None]
