"""Training the learned solver on simulated photos, with kernels that are often wrong."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..blur import Uniform
from ..blur.kernels import halved
from ..config.checks import require_count
from ..io.weights import load_estimator, load_judge
from ..nonblind.unrolled import Observation, UnrolledNetwork
from ..ops.borders import Canvas
from ..ops.filling import filled
from ..ops.kernels import reframe
from ..priors.unet import Head
from ..simulate import Dice
from ..simulate.mistakes import LARGEST_KERNEL
from .engine import Engine
from .network_trainee import NetworkTrainee
from .pairs import holds_photos, pair_at, shuffled_index
from .registered import shifted_onto
from .solver_cases import (
    ESTIMATED,
    ESTIMATED_GREY,
    EXACT,
    EXACT_GREY,
    FRAMED_TRAIL,
    LIT,
    Mix,
    SolverCases,
    SolverDraft,
    draw_draft,
    draw_known,
    real_case,
)

_MARGIN = 34  # of unknown pixels
_REAL_MARGIN = 32  # by which a real pair's window is wider than a patch
_FRAMED_EVERY = 5  # steps
_BORDER_ITERATIONS = 3
_MIN_ERROR = 1e-4  # 40 dB, beyond which a gain is not worth having
_LAMP_WEIGHT, _MIN_ENTROPY = 3.0, 0.02  # lamps are smaller than their trails, and many patches have neither


class _Drawn(NamedTuple):
    """Cases for each part of the network."""

    estimated: Any
    exact: Any
    lit: Any
    is_framed: bool  # whether the first two have unknown pixels


class _Shown(NamedTuple):
    observed: Observation
    sharp: Tensor
    lights: Tensor | None
    is_real: bool


class SolverTrainee(NetworkTrainee):
    """Raises the mean PSNR of periodic patches.

    Each step shows `batch` patches to each set of stages, and `batch` more with lights to their network.
    Real pairs take the place of the patches with wrong kernels, and their loss is after the best shift.

    Parameters
    ----------
    patch, longest : int and float
        A patch's side and the longest usual trail, in pixels. Above 24 px, a fifth of the cases have up to
        1.8 times that.
    estimator : str or None
        The weights that make some of the wrong kernels. None leaves only spoiled true ones.
    """

    weight_decay = 0.03
    takes_pairs, takes_mixed_precision = True, False
    usage = "nonblind.learned.network.path={}"

    def __init__(self, patch: int, longest: float, estimator: str | None = None, **shared: Any) -> None:
        super().__init__(**shared)
        require_count(LARGEST_KERNEL + 1, patch=patch)
        if patch % 2:
            raise ValueError(f"patch must be even, got {patch}")
        if not 5 <= longest <= LARGEST_KERNEL / 1.9:
            raise ValueError(f"longest must be from 5 to {LARGEST_KERNEL / 1.9:.0f} pixels, got {longest}")
        self.patch, self.longest = patch, longest
        self.estimator = None if estimator is None else load_estimator(estimator)
        self.smallest_side, self.has_baseline = patch + _REAL_MARGIN, self.start is not None

    def begin(self, engine: Engine) -> None:
        super().begin(engine)
        self.estimator = None if self.estimator is None else self.estimator.to(self.device)
        self.noise_meter: Any = load_judge("judge").to(self.device)

    def new_network(self) -> nn.Module:
        return UnrolledNetwork()

    def filters(self) -> list[Tensor]:
        heads = [layer.weight for layer in self.network.modules() if isinstance(layer, Head)]
        return [weight for weight in super().filters() if not any(weight is head for head in heads)]

    def draw(self, data: Sequence[Any], dice: Dice, number: int) -> _Drawn:
        step, index = number // self.batch, shuffled_index(number, len(data), self.seed)
        mixes = ESTIMATED_GREY if step % 3 == 2 else ESTIMATED, EXACT_GREY if step % 2 else EXACT
        return self._drawn(data, index, *mixes, (step + 1) % _FRAMED_EVERY == 0, dice)

    def collate(self, cases: list[_Drawn]) -> _Drawn:
        *parts, is_framed = zip(*cases, strict=True)
        return _Drawn._make([*map(_stacked, parts), is_framed[0]])

    def prepare(self, batch: _Drawn) -> list[_Shown]:
        return [self._shown(part, batch.is_framed and part is not batch.lit) for part in batch[:3]]

    def loss(self, batch: list[_Shown]) -> Tensor:
        errors = torch.stack([_errors(self.network, shown)[1] for shown in batch[:2]])
        return (errors + _MIN_ERROR).log().mean(1).sum() + 0.5 * self._lights_loss(batch[2])

    @torch.no_grad()
    def validate(self, data: Sequence[Any], dice: Dice) -> dict[str, float]:
        """The mean PSNR and gain under estimated kernels; the gain under exact ones, and with lights."""
        count, errors = self.validation_cases, []
        for numbers in torch.arange(count).split(self.batch):
            indices = (numbers * len(data) // count).tolist()
            batch = self.as_batch(
                [self._drawn(data, index, ESTIMATED, EXACT, False, dice) for index in indices]
            )
            errors.append(torch.stack([_errors(self.average, shown) for shown in batch]))
        psnrs = -10 * torch.cat(errors, 2).clamp_min(_MIN_ERROR).log10().mean(2)
        gain, exact, lit = psnrs.diff().flatten().tolist()
        return {"psnr": float(psnrs[0, 1]), "gain": gain, "exact_gain": exact, "lights_gain": lit}

    def cost(self, validation: Mapping[str, float]) -> float:
        return -validation["gain"] - validation["exact_gain"] - 0.25 * validation["lights_gain"]

    def resume(self, state: dict[str, Any]) -> None:
        """Layers that an older network lacks keep their starting values, and have no momentum yet."""
        assert isinstance(self.network, UnrolledNetwork)
        fresh, stored = self.state(), state["network"]
        if stored.keys() < fresh["network"].keys():
            names = {id(weight): name for name, weight in self.network.named_parameters()}
            state = state | {name: self.network.upgraded(state[name]) for name in ("network", "average")}
            for kind, optimiser in self.optimisers.items():
                weights = optimiser.param_groups[0]["params"]
                places = [place for place, weight in enumerate(weights) if names[id(weight)] in stored]
                moments = {places[old]: moment for old, moment in state[kind]["state"].items()}
                state[kind] = fresh[kind] | {"state": moments}
        super().resume(state)

    def _drawn(
        self, data: Sequence[Any], index: int, estimated: Mix, exact: Mix, is_framed: bool, dice: Dice
    ) -> _Drawn:
        pair = None if holds_photos(data) else pair_at(data, index, self.smallest_side)
        photos, whole = data if pair is None else [pair.sharp], torch.ones(1, self.patch, self.patch)
        known = draw_known(self.patch, _MARGIN, dice) if is_framed else whole
        longest = min(FRAMED_TRAIL, self.longest) if is_framed else self.longest
        return _Drawn(
            real_case(pair, self.smallest_side, dice)
            if pair
            else draw_draft(photos, known, longest, estimated, dice),
            draw_draft(photos, known, longest, exact, dice),
            draw_draft(photos, whole, self.longest, LIT, dice),
            is_framed,
        )

    def _shown(self, part: SolverDraft | SolverCases, is_framed: bool) -> _Shown:
        if isinstance(part, SolverDraft):
            cases, lights = part.render(self.estimator)
            return _Shown(
                _observation(cases, is_framed, part.mix.true_kernel == 1), cases.sharp, lights, False
            )
        noise = self.noise_meter.noise(part.blurred.mean(1, keepdim=True)).flatten()
        return _Shown(_observation(part._replace(noise=noise), True, False), part.sharp, None, True)

    def _lights_loss(self, shown: _Shown) -> Tensor:
        assert isinstance(self.network, UnrolledNetwork) and shown.lights is not None
        found, truths = self.network.find_lights(shown.observed), shown.lights.tensor_split([1], 1)
        assert found is not None
        trails, lamps = (
            F.binary_cross_entropy_with_logits(odds, truth, reduction="none").mean((1, 2, 3))
            for odds, truth in zip(found, truths, strict=True)
        )
        return (trails + _LAMP_WEIGHT * lamps + _MIN_ENTROPY).log().mean()


def _stacked(parts: Sequence[Any]) -> SolverDraft | SolverCases:
    if isinstance(parts[0], SolverDraft):
        return SolverDraft.stack(parts)
    return SolverCases._make(map(torch.cat, zip(*parts, strict=True)))


def _observation(cases: SolverCases, is_framed: bool, is_exact: bool) -> Observation:
    blur, side = Uniform(cases.kernel), cases.sharp.shape[-1]
    shape, half = (side, side), (side // 2, side // 2)
    half_blur = halved(blur, shape)
    half_blur = Uniform(reframe(half_blur.kernel, min(half_blur.taps[0], (half[0] - 1) | 1)))
    noise, error, gamma = (part.view(-1, 1, 1, 1) for part in (cases.noise, cases.kernel_error, cases.gamma))
    image, known = (filled(cases.blurred, cases.known), cases.known) if is_framed else (cases.blurred, None)
    bound, half_bound = blur.on(Canvas(shape, shape)), half_blur.on(Canvas(half, half))
    return Observation(image, known, bound, noise, error, gamma, half_bound, is_exact=is_exact)


def _errors(network: nn.Module, shown: _Shown) -> Tensor:
    """(2, B): the mean squared error of each case's input and of its result, on the known pixels."""
    errors, known = [], shown.observed.seen
    for image in (shown.observed.image, network(shown.observed, _BORDER_ITERATIONS)):
        sharp = (
            shifted_onto(shown.sharp, image, known) if shown.is_real and known is not None else shown.sharp
        )
        # Where the truth is clipped, anything brighter is right too.
        squares = (torch.where(sharp >= 1, image.clamp_max(1), image) - sharp).square()
        weight = torch.ones_like(squares) if known is None else known
        errors.append((squares * weight).mean((1, 2, 3)) / weight.mean((1, 2, 3)).clamp_min(0.1))
    return torch.stack(errors)
