"""The fitted judge at work: on rival kernels in one window, and on one blur all over the frame."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ...blur import Blur
from ...ops.colour import luminance_noise_gain
from ...ops.fourier import spatial_shape
from ...ops.kernels import resample_kernel
from ...ops.resampling import resize, scaled_shape
from ...ops.tone import lightness
from ...ops.windows import best_corner, cornerness, crop, window_shape
from ...priors.evidence import features, noise_features
from ...priors.judge import JudgeNetwork, Prediction
from ...priors.networks import in_type_of
from ..pyramid import Level
from .candidates import Candidate, Judge

FRAME = 33  # the kernels that the judge was fitted on
LONGEST = 27  # and the trails within them
_WINDOW = 320
_PATCH = 128
_MOST_PATCHES = 7  # along a side
_DECIBEL = 10 / math.log(10)


class Assessment(NamedTuple):
    """The judge's prediction of one photo and its blur, as maps (1, 1, rows, columns) over the frame."""

    prediction: Prediction

    def weights(self) -> Tensor:
        """Each patch's share of the photo's error."""
        return self.prediction.loss.flatten().softmax(0).view_as(self.prediction.loss)

    def total_gain(self, gain: Tensor | None = None) -> Tensor:
        """In dB over the whole frame, from the patches' own or from another map."""
        left = (-(self.prediction.gain if gain is None else gain) / _DECIBEL).exp()
        return -_DECIBEL * (self.weights() * left).sum().log()


class FittedJudge(Judge):
    """Scores kernels by the share of the photo's error that each is predicted to leave.

    `block` and `floor` go to the spectrum's evidence. The `network` was fitted with their defaults.
    """

    def __init__(self, network: JudgeNetwork, block: int, floor: float) -> None:
        super().__init__(block, floor)
        self.network = network

    def forward(self, level: Level, candidates: Sequence[Candidate]) -> Tensor:
        kernels = torch.stack(
            [candidate.at(level.step, _frame(level.blurred)) for candidate in candidates], 1
        )
        return (-self.predict(level, kernels).gain / _DECIBEL).exp()

    def predict(self, level: Level, kernels: Tensor, window: int = _WINDOW) -> Prediction:
        """Of `kernels` (B, n, s, s) at the level's scale, in its most telling `window`² pixels."""
        grey = level.blurred
        shape = window_shape(spatial_shape(grey), window)
        grey = crop(grey, best_corner(cornerness(grey), spatial_shape(grey), shape), shape)
        return in_type_of(self.network, grey)(self._features(grey, level.noise / level.step, kernels))

    def noise(self, image: Tensor) -> Tensor:
        """(B, 1, 1, 1), in the luminance."""
        mean = in_type_of(self.network, image).noise(image.mean(1, keepdim=True))
        return mean * (luminance_noise_gain(image) * image.shape[1] ** 0.5)

    def assess(self, grey: Tensor, noise: Tensor, blur: Blur, step: float) -> Assessment:
        """One photo (1, 1, H, W), in pixels `step` wide, patch by patch under the local kernels."""
        patches, kernels = _patches(grey, blur, step)
        found = self._features(patches.flatten(0, 1), noise / step, kernels.flatten(0, 1)[:, None])
        prediction = in_type_of(self.network, grey)(found)
        return Assessment(Prediction(*(values.view(1, 1, *patches.shape[:2]) for values in prediction)))

    def tone_curve(
        self, image: Tensor, grey: Tensor, noise: Tensor, blur: Blur, step: float, assessment: Assessment
    ) -> Tensor:
        """The log-odds that the camera applied one after the blur, from the patches that show it best."""
        merit = (assessment.prediction.gain + assessment.prediction.loss).flatten()
        best, views = merit.topk(min(8, len(merit))).indices, []
        for view in (grey, lightness(image)):
            patches, kernels = (part.flatten(0, 1)[best] for part in _patches(view, blur, step))
            views.append(self._features(patches, noise / step, kernels[:, None])[:, 0])
        traces = noise_features(image.mean(1, keepdim=True))[1]
        return in_type_of(self.network, grey).tone_curve(views[0], views[1], traces).mean()

    def _features(self, grey: Tensor, noise: Tensor, kernels: Tensor) -> Tensor:
        return features(grey, noise.expand(len(grey), -1, -1, -1), kernels, self.block, self.floor)


def _frame(grey: Tensor) -> int:
    return min(FRAME, (min(grey.shape[-2:]) - 2) | 1)


def _patches(grey: Tensor, blur: Blur, step: float) -> tuple[Tensor, Tensor]:
    """(rows, columns, 1, h, w) from a grid's cells, and their kernels (rows, columns, s, s)."""
    whole = spatial_shape(grey)
    shape = scaled_shape(whole, 1 / step)
    grid = [max(1, min(_MOST_PATCHES, round(1.15 * side / _PATCH))) for side in shape]
    size = [min(_PATCH, side) for side in shape]
    reach = [min(side, round(own * step)) for side, own in zip(whole, size, strict=True)]
    tops, lefts = (
        [min(max(0, round((cell + 0.5) * side / count - length / 2)), side - length) for cell in range(count)]
        for side, count, length in zip(whole, grid, reach, strict=True)
    )
    cut = torch.cat(
        [grey[..., top : top + reach[0], left : left + reach[1]] for top in tops for left in lefts]
    )
    patches = resize(cut, (size[0], size[1]), 3)
    kernels = resample_kernel(blur.on_grid((grid[0], grid[1]))[0].flatten(0, 1), _frame(patches), 1 / step)
    return patches.unflatten(0, grid), kernels.unflatten(0, grid)
