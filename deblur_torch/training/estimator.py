"""Training the learned estimator through its own kernel solve."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import starmap
from statistics import fmean
from typing import Any

import torch
from torch import Tensor, nn

from ..config.checks import require_non_negative
from ..methods import CoarseToFine, Pyramid
from ..methods.coarse_to_fine import enlarged_kernel
from ..methods.steps.learned_edges import LearnedEdges, coverage
from ..methods.steps.learned_fit import LearnedFit
from ..networks.estimator import EstimatorNetwork
from ..networks.unet import Head
from ..ops.borders import border_window
from ..ops.kernels import reframe
from ..simulate import Dice, Setup, draw_setup
from ..simulate.kinds import SCENES
from . import estimator_cases
from .estimator_cases import MARGIN, ROUNDS, TRUTH_MARGIN, Episode, EpisodeDraft, finest_level
from .kernel_loss import kernel_errors, kernel_shift
from .loading import seed_for
from .network_trainee import NetworkTrainee
from .pairs import Pair, holds_photos, pair_at, shuffled_index
from .registered import RealWindow, blur_length, registered_window
from .transfer import joined, on_device

_MIN_DISTANCE = 0.01  # a floor under the logarithm of the kernel's squared error
_FAILED = 8.0  # error ratios are clamped here, so that outliers do not decide the mean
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

    takes_pairs, takes_mixed_precision = True, False
    usage = "method.image_step.network.path={}"
    smallest_side = min(sizes.side for sizes in estimator_cases.FINE)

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

    def draw(self, data: Sequence[Any], dice: Dice, number: int) -> EpisodeDraft:
        is_coarse = number % 2 == 0
        if holds_photos(data):
            shared = Dice(seed_for(self.seed, f"shapes {number // self.cases} {is_coarse}"))
            return estimator_cases.simulated_episode(data, is_coarse, shared, dice)
        pair = pair_at(data, shuffled_index(number, len(data), self.seed), self.smallest_side)
        return estimator_cases.real_episode(pair, is_coarse, dice)

    def collate(self, cases: list[EpisodeDraft]) -> list[EpisodeDraft]:
        schedules = dict.fromkeys(draft.schedule for draft in cases)
        return [joined([draft for draft in cases if draft.schedule == each]) for each in schedules]

    def prepare(self, batch: list[EpisodeDraft]) -> list[tuple[Episode, float]]:
        """With their shares of the loss. A fine episode has fewer photos, yet counts like a coarse one."""
        counts = [len(draft.start) / draft.schedule.sizes.photos for draft in batch]
        return [(draft.render(), count / sum(counts)) for draft, count in zip(batch, counts, strict=True)]

    def losses(self, batch: list[tuple[Episode, float]]) -> Iterator[Tensor]:
        for parts in zip(*starmap(self._round_losses, batch), strict=True):
            yield torch.stack(parts).sum()

    def _round_losses(self, episode: Episode, share: float) -> Iterator[Tensor]:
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
                edge_error = _gradient_error(predicted, expected, coverage(level, start))
                kernel_loss = ratio.log() + 0.5 * (distance + _MIN_DISTANCE).log()
                yield share * (kernel_loss + self.gradient_weight * edge_error.log()).mean()

    @torch.no_grad()
    def validate(self, data: Sequence[Any], dice: Dice) -> dict[str, float]:
        """Geometric means of the error ratio."""
        assert isinstance(self.average, EstimatorNetwork)
        steps = LearnedEdges(self.average), LearnedFit(self.average)
        method = CoarseToFine(Pyramid(1.26, 7, None, 3, MARGIN), *steps, 2, False, 0.0, 0.0)

        def log_ratio(source: Setup | RealWindow, side: int, size: int) -> float:
            blurred, _, truth = finest_level(on_device(source, self.device), side)
            found = method.with_settings(kernel_size=size)(blurred)
            return math.log(min(_FAILED, float(kernel_errors(found, reframe(truth, size + TRUTH_MARGIN))[0])))

        logs, count = {}, self.validation_cases * (1 if holds_photos(data) else _REAL_WINDOWS)
        for name, kind in VALIDATION_KINDS.items() if holds_photos(data) else ():
            logs[name] = fmean(log_ratio(*_simulated_case(data, kind, dice)) for _ in range(count))
        pairs = (pair_at(data, n * len(data) // count, self.smallest_side) for n in range(count))
        overall = fmean(logs.values() or (log_ratio(*_real_case(pair, dice)) for pair in pairs))
        return {name: math.exp(value) for name, value in {"ratio": overall, **logs}.items()}

    def cost(self, validation: Mapping[str, float]) -> float:
        return validation["ratio"]


def _simulated_case(photos: Sequence[Tensor], kind: Mapping[str, Any], dice: Dice) -> tuple[Setup, int, int]:
    """A validation photo, its side, and the size of the kernel's frame."""
    kind = {"scene": "photo", "blur": "loops", "camera": "consumer", "trail": _TRAILS, **kind}
    size = round(_FRAME * kind["trail"][1] / _TRAILS[1]) | 1
    side = max(_SIDE, 4 * size)
    return draw_setup(photos, (side, side), dice, **kind), side, size


def _real_case(pair: Pair, dice: Dice) -> tuple[RealWindow, int, int]:
    side, zoom = min(_SIDE, *pair.sharp.shape[1:]), blur_length(pair, dice) / _TRAILS[1]
    return registered_window(pair, side, zoom, _FRAME + TRUTH_MARGIN, dice), side, _FRAME


def _gradient_error(predicted: Tensor, expected: Tensor, weight: Tensor) -> Tensor:
    """(B,): the mean distance between two gradient fields, over the true one's mean length."""
    weight = weight * border_window(weight, 4)  # the true gradients are shifted, and wrong at the rim
    error, length = (
        (((field.square().sum(1, keepdim=True) + 1e-5).sqrt()) * weight).sum((1, 2, 3)) + 1e-3
        for field in (predicted - expected, expected)
    )
    return error / length
