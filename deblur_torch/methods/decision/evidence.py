"""The judge's features from one round of the learned estimator, the blur's shape and the blur detector."""

import math

import torch
from torch import Tensor

from ...blur import Blur
from ...networks.detector import DetectorNetwork
from ...networks.estimator import EstimatorNetwork
from ...networks.solver import in_type_of
from ...ops.blur import UniformBlur
from ...ops.kernels import extent
from ...ops.spots import gaussian_blur, spread
from ..pyramid import Level
from ..steps.learned_edges import LearnedEdges, blurred_gradients, coverage, wiener_gradients
from ..steps.learned_fit import LearnedFit

_TINY = 1e-9


def round_features(network: EstimatorNetwork, grey: Tensor, kernels: Tensor) -> Tensor:
    """(B, ROUND_FEATURES), for `grey` (B, 1, H, W) under `kernels` (B, s, s).

    Under the right kernel the predicted edges explain the photo, the Wiener results need little correction,
    and the kernel step has nothing to change.
    """
    unused = grey.new_zeros(len(grey), 1, 1, 1), grey.new_zeros(len(grey), 2)
    level = Level(grey, unused[0], kernels.shape[-1], 1.0, unused[1])
    restored = wiener_gradients(level, kernels)
    edges, predicted = LearnedEdges(network).predict(level, kernels, restored)
    following = LearnedFit(network).fit(level, kernels, edges)
    blurred, covered = level.once(blurred_gradients), coverage(level, kernels)
    blur, canvas = UniformBlur(kernels, level.canvas), level.canvas

    def energy(field: Tensor, weight: Tensor = covered, exponent: float = 1.0) -> Tensor:
        lengths = (field.square().sum(1, keepdim=True) + _TINY).pow(exponent)
        return (
            (lengths * weight).sum((1, 2, 3)) / (weight.sum((1, 2, 3)) + _TINY) + _TINY**2
        ).log() / exponent

    def reblurred(field: Tensor) -> Tensor:
        return canvas.crop(blur(canvas.embed(field)))

    importance, scene, chosen = edges.weight.square(), energy(predicted), energy(edges.sharp)
    corrections = [restored[:, index::2] - predicted for index in (0, 1)]
    fits = [
        energy(edges.blurred - reblurred(edges.sharp), importance) - energy(edges.blurred, importance),
        energy(blurred - reblurred(predicted)) - energy(blurred),
        *(energy(field) - scene for field in (*corrections, blurred - predicted)),
        energy(corrections[1], exponent=0.5) - energy(corrections[1]),
        energy(predicted, exponent=0.5) - scene,
        energy(edges.sharp, exponent=0.5) - chosen,
        chosen - scene,
        scene,
        importance.sum((1, 2, 3)) / (covered.square().sum((1, 2, 3)) + _TINY),
    ]
    return torch.stack([*fits, *_changes(kernels, following)], 1).nan_to_num(0.0, 0.0, 0.0)


def blur_features(blur: Blur, step: float) -> Tensor:
    """(BLUR_FEATURES,): the patches' scale, whether the blur varies, its energy, and its trail's width."""
    kernel = blur.kernel
    energy = kernel.square().sum()
    facts = (torch.full_like(energy, fact) for fact in (math.log(step), blur.varies))
    return torch.stack([*facts, energy.log(), (energy * extent(kernel)[0]).log()])


def detector_features(network: DetectorNetwork, grey: Tensor) -> Tensor:
    """(n, DETECTOR_FEATURES): the log-odds of a blur in all of the patches (n, 1, h, w), and in each."""
    odds = in_type_of(network, grey)(grey.transpose(0, 1))[0]
    return torch.stack([odds[0].expand(len(grey)), odds[1:]], 1)


def _changes(kernels: Tensor, following: Tensor) -> list[Tensor]:
    both = torch.stack([kernels, following, following - kernels], 1)
    exact, smooth = (
        values.square().sum((2, 3)).add(_TINY).log() for values in (both, gaussian_blur(both, 1.0))
    )
    spreads = (spread(both[:, :2]) + 0.5).log()
    return [
        *(logs[:, 2] - logs[:, 0] for logs in (exact, smooth)),
        *(values[:, 1] - values[:, 0] for values in (exact, spreads)),
    ]
