"""Training the learned estimator through its own kernel solve."""

from collections.abc import Iterator, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from ..config.checks import require_non_negative
from ..methods import CoarseToFine, Pyramid
from ..methods.coarse_to_fine import enlarged_kernel
from ..methods.steps.learned_edges import LearnedEdges, coverage
from ..methods.steps.learned_fit import LearnedFit
from ..ops.borders import border_window
from ..priors.estimator_networks import EstimatorNetwork
from ..priors.unet import Head
from ..simulate import Dice, draw_shot
from ..simulate.kinds import SCENES
from .estimator_cases import COARSE, FINE, MARGIN, ROUNDS, Episode, draw_episode, true_kernel
from .kernel_loss import best_shift, kernel_errors
from .network_trainee import NetworkTrainee
from .trainee import Photos

_MIN_DISTANCE = 0.01  # a kernel that is nearer than this to the truth gains nothing more
_FAILED = 8.0  # an error ratio; how bad a failure is does not matter
_SIDE, _FRAME, _TRAILS = 256, 35, (8.0, 28.0)  # of a validation photo

# Each differs in one way from a consumer's camera that shakes in front of a scene by day.
VALIDATION_KINDS: Mapping[str, Mapping[str, Any]] = {
    "tremor": {"blur": "tremor"},
    "loops": {},
    "long": {"blur": "trail", "camera": "laboratory", "trail": (35.0, 70.0)},
    "swing": {"blur": "swing", "camera": "laboratory", "trail": (35.0, 70.0)},
    **{blur: {"blur": blur} for blur in ("straight", "disc", "soft", "none")},
    **{scene: {"scene": scene} for scene in SCENES if scene != "photo"},
    **{camera: {"camera": camera} for camera in ("laboratory", "grainy")},
}


class EstimatorTrainee(NetworkTrainee):
    """Each step runs `batch` coarse and `batch` fine episodes side by side, and learns from every round.

    A round starts from the kernel that the last one reached, so the networks learn from their own mistakes.
    Validation is by whole runs on `validation_cases` photos of each kind.

    Parameters
    ----------
    gradient_weight : float
        Of the loss on the predicted gradients. The kernel's loss alone says little about each pixel.
    """

    weight_decay = 0.1
    takes_mixed_precision = False

    def __init__(self, gradient_weight: float, **shared: Any) -> None:
        super().__init__(**shared)
        require_non_negative(gradient_weight=gradient_weight)
        self.gradient_weight, self.cases = gradient_weight, 2 * self.batch

    def new_network(self) -> nn.Module:
        return EstimatorNetwork()

    def filters(self) -> list[Tensor]:
        layers = (
            layer for layer in self.network.modules() if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d)
        )
        return [layer.weight for layer in layers if not isinstance(layer, Head) and layer.in_channels > 4]

    def draw(self, photos: Photos, dice: Dice, number: int) -> Episode:
        layouts = FINE if number % 2 else COARSE
        return draw_episode(photos, dice.choice(layouts), layouts is COARSE, dice, torch.device("cpu"))

    def losses(self, episodes: list[Episode]) -> Iterator[Tensor]:
        for parts in zip(*map(self._round_losses, episodes), strict=True):
            # A fine episode has fewer photos, and decides the result, so each episode counts alike.
            yield torch.stack(parts).mean()

    def _round_losses(self, episode: Episode) -> Iterator[Tensor]:
        assert isinstance(self.network, EstimatorNetwork)
        image_step, kernel_step = LearnedEdges(self.network), LearnedFit(self.network)
        kernel, before = episode.start, episode.rounds[0]

        for index, level in enumerate(episode.rounds, ROUNDS - len(episode.rounds)):
            start = kernel if level is before else enlarged_kernel(kernel, before, level)[0]
            with torch.set_grad_enabled(index >= 0 and torch.is_grad_enabled()):
                edges, predicted = image_step.predict(level, start)
                found = kernel_step.fit(level, start, edges)
            kernel, before = found.detach(), level
            if index >= 0:
                truth = episode.truth_on(level)
                ratio, distance = kernel_errors(found, truth)
                expected = episode.gradients_on(level, best_shift(start, truth))
                yield (
                    ratio.log()
                    + 0.5 * (distance + _MIN_DISTANCE).log()
                    + self.gradient_weight
                    * _gradient_error(predicted, expected, coverage(level, start)).log()
                ).mean()

    @torch.no_grad()
    def validate(self, photos: Photos, dice: Dice) -> dict[str, float]:
        """Geometric means of the error ratio."""
        assert isinstance(self.average, EstimatorNetwork)
        steps = LearnedEdges(self.average), LearnedFit(self.average)
        method = CoarseToFine(Pyramid(1.26, 7, None, 3, MARGIN), *steps, 2, False, 0.0, 0.0)
        logs = {
            name: torch.cat([self._ratio(method, photos, kind, dice) for _ in range(self.validation_cases)])
            .log()
            .mean()
            for name, kind in VALIDATION_KINDS.items()
        }
        logs = {"ratio": torch.stack(list(logs.values())).mean(), **logs}
        return {name: float(value.exp()) for name, value in logs.items()}

    def cost(self, validation: Mapping[str, float]) -> float:
        return validation["ratio"]

    def _ratio(self, method: CoarseToFine, photos: Photos, kind: Mapping[str, Any], dice: Dice) -> Tensor:
        kind = {"scene": "photo", "blur": "loops", "camera": "consumer", "trail": _TRAILS, **kind}
        size = round(_FRAME * kind["trail"][1] / _TRAILS[1]) | 1
        shot = draw_shot(photos, (max(_SIDE, 4 * size),) * 2, dice, **kind)
        found = method.with_settings(kernel_size=size)(shot.blurred[None].to(self.device))
        return kernel_errors(found, true_kernel(shot, size + 8).to(self.device))[0].clamp_max(_FAILED)


def _gradient_error(predicted: Tensor, expected: Tensor, weight: Tensor) -> Tensor:
    """(B,): the mean distance between two gradient fields, over the true one's mean length."""
    weight = weight * border_window(weight, 4)  # the true gradients are shifted, and wrong at the rim
    error, length = (
        (((field.square().sum(1, keepdim=True) + 1e-5).sqrt()) * weight).sum((1, 2, 3)) + 1e-3
        for field in (predicted - expected, expected)
    )
    return error / length
