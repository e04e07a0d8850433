"""Training the learned estimator through its own kernel solve."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ..config.checks import require_non_negative
from ..methods import CoarseToFine, Pyramid
from ..methods.coarse_to_fine import enlarged_kernel
from ..methods.steps.learned_edges import LearnedEdges, coverage
from ..methods.steps.learned_fit import LearnedFit
from ..ops.borders import border_window
from ..ops.fourier import spatial_shape
from ..ops.kernels import reframe
from ..priors.estimator_networks import EstimatorNetwork
from ..priors.unet import Head
from ..simulate import Dice, Setup, draw_setup
from ..simulate.kinds import SCENES
from .estimator_cases import (
    FINE,
    MARGIN,
    ROUNDS,
    TRUTH_MARGIN,
    Episode,
    EpisodeDraft,
    Schedule,
    finest_level,
    real_episode,
    simulated_episode,
)
from .kernel_loss import kernel_errors, kernel_shift
from .loading import seed_for
from .network_trainee import NetworkTrainee
from .pairs import Pair, holds_photos, pair_at, shuffled_index
from .registered import blur_length, registered_window
from .transfer import on_device

_MIN_DISTANCE = 0.01  # a kernel that is nearer than this to the truth gains nothing more
_FAILED = 8.0  # an error ratio; how bad a failure is does not matter
_SIDE, _FRAME, _TRAILS = 256, 35, (8.0, 28.0)  # of a validation photo
_REAL_WINDOWS = 4  # for each of `validation_cases`, since real pairs are of one kind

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
    Validation is by whole runs on `validation_cases` photos of each kind. A real pair's true kernel is
    fitted between its pictures, and the loss ignores a shift.

    Parameters
    ----------
    gradient_weight : float
        Of the loss on the predicted gradients. The kernel's loss alone says little about each pixel.
    """

    weight_decay = 0.1
    takes_pairs, takes_mixed_precision = True, False
    usage = "method.image_step.network.path={}"
    smallest_side = min(layout.side for layout in FINE)

    def __init__(self, gradient_weight: float, **shared: Any) -> None:
        super().__init__(**shared)
        require_non_negative(gradient_weight=gradient_weight)
        self.gradient_weight, self.cases = gradient_weight, 2 * self.batch
        self.has_baseline = self.start is not None

    def new_network(self) -> nn.Module:
        return EstimatorNetwork()

    def filters(self) -> list[Tensor]:
        layers = (
            layer for layer in self.network.modules() if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d)
        )
        return [layer.weight for layer in layers if not isinstance(layer, Head) and layer.in_channels > 4]

    def draw(self, data: Sequence[Any], dice: Dice, number: int) -> EpisodeDraft:
        is_coarse = number % 2 == 0
        if holds_photos(data):
            shared = Dice(seed_for(self.seed, f"shapes {number // self.cases} {is_coarse}"))
            return simulated_episode(data, is_coarse, shared, dice)
        pair = pair_at(data, shuffled_index(number, len(data), self.seed), self.smallest_side)
        return real_episode(pair, is_coarse, dice)

    def collate(self, cases: list[EpisodeDraft]) -> list[EpisodeDraft]:
        alike: dict[Schedule, list[EpisodeDraft]] = {}
        for draft in cases:
            alike.setdefault(draft.schedule, []).append(draft)
        return list(map(EpisodeDraft.stack, alike.values()))

    def prepare(self, batch: list[EpisodeDraft]) -> list[tuple[Episode, int]]:
        """Each batch of episodes, and how many it holds."""
        return [(draft.render(), len(draft.start) // draft.schedule.layout.photos) for draft in batch]

    def losses(self, batch: list[tuple[Episode, int]]) -> Iterator[Tensor]:
        episodes, counts = zip(*batch, strict=True)
        for parts in zip(*map(self._round_losses, episodes), strict=True):
            # A fine episode has fewer photos, and decides the result, so each episode counts alike.
            yield torch.stack([part * count for part, count in zip(parts, counts, strict=True)]).sum() / sum(
                counts
            )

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
                expected = episode.gradients_on(level, kernel_shift(start, truth))
                yield (
                    ratio.log()
                    + 0.5 * (distance + _MIN_DISTANCE).log()
                    + self.gradient_weight
                    * _gradient_error(predicted, expected, coverage(level, start)).log()
                ).mean()

    @torch.no_grad()
    def validate(self, data: Sequence[Any], dice: Dice) -> dict[str, float]:
        """Geometric means of the error ratio."""
        assert isinstance(self.average, EstimatorNetwork)
        steps = LearnedEdges(self.average), LearnedFit(self.average)
        method = CoarseToFine(Pyramid(1.26, 7, None, 3, MARGIN), *steps, 2, False, 0.0, 0.0)
        count = self.validation_cases
        if not holds_photos(data):
            count *= _REAL_WINDOWS
            pairs = (pair_at(data, n * len(data) // count, self.smallest_side) for n in range(count))
            ratios = [self._log_ratio(method, *_real_case(pair, dice)) for pair in pairs]
            return {"ratio": float(torch.cat(ratios).mean().exp())}
        logs = {
            name: torch.cat(
                [self._log_ratio(method, *_simulated_case(data, kind, dice)) for _ in range(count)]
            ).mean()
            for name, kind in VALIDATION_KINDS.items()
        }
        logs = {"ratio": torch.stack(list(logs.values())).mean(), **logs}
        return {name: float(value.exp()) for name, value in logs.items()}

    def cost(self, validation: Mapping[str, float]) -> float:
        return validation["ratio"]

    def _log_ratio(self, method: CoarseToFine, source: Setup | Pair, side: int, size: int) -> Tensor:
        blurred, _, truth = finest_level(on_device(source, self.device), side)
        found = method.with_settings(kernel_size=size)(blurred)
        return kernel_errors(found, reframe(truth, size + TRUTH_MARGIN))[0].clamp_max(_FAILED).log()


def _simulated_case(photos: Sequence[Tensor], kind: Mapping[str, Any], dice: Dice) -> tuple[Setup, int, int]:
    """A validation photo, its side, and the size of the kernel's frame."""
    kind = {"scene": "photo", "blur": "loops", "camera": "consumer", "trail": _TRAILS, **kind}
    size = round(_FRAME * kind["trail"][1] / _TRAILS[1]) | 1
    side = max(_SIDE, 4 * size)
    return draw_setup(photos, (side, side), dice, **kind), side, size


def _real_case(pair: Pair, dice: Dice) -> tuple[Pair, int, int]:
    shorter = min(spatial_shape(pair.sharp))
    side = min(_SIDE, shorter)
    zoom = min(max(1.0, blur_length(pair, dice) / _TRAILS[1]), shorter / side)
    return registered_window(pair, side, zoom, _FRAME + TRUTH_MARGIN, dice), side, _FRAME


def _gradient_error(predicted: Tensor, expected: Tensor, weight: Tensor) -> Tensor:
    """(B,): the mean distance between two gradient fields, over the true one's mean length."""
    weight = weight * border_window(weight, 4)  # the true gradients are shifted, and wrong at the rim
    error, length = (
        (((field.square().sum(1, keepdim=True) + 1e-5).sqrt()) * weight).sum((1, 2, 3)) + 1e-3
        for field in (predicted - expected, expected)
    )
    return error / length
