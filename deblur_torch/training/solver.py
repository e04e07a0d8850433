"""Training the learned solver on simulated photos, with kernels that are often wrong."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..blur import Uniform
from ..blur.kernels import halved
from ..config.checks import require_count
from ..io.weights import load_estimator
from ..methods.batches import common_frame
from ..nonblind.unrolled import Observation, UnrolledNetwork
from ..ops.borders import Canvas
from ..ops.filling import filled
from ..ops.kernels import reframe
from ..priors.unet import Head
from ..simulate import Dice
from ..simulate.mistakes import LARGEST_KERNEL
from .network_trainee import NetworkTrainee
from .solver_cases import (
    ESTIMATED,
    ESTIMATED_GREY,
    EXACT,
    EXACT_GREY,
    FRAMED_TRAIL,
    LIT,
    Case,
    Mix,
    draw_case,
    draw_known,
    stacked,
)
from .trainee import Photos

_MARGIN = 34  # of unknown pixels
_FRAMED_EVERY = 5  # steps
_BORDER_ITERATIONS = 3
_MIN_ERROR = 1e-4  # 40 dB, beyond which a gain is not worth having
_LAMP_WEIGHT, _MIN_ENTROPY = 3.0, 0.02  # lamps are smaller than their trails, and many patches have neither


class _Drawn(NamedTuple):
    estimated: Case
    exact: Case
    known: Tensor | None
    lit: Case


class SolverTrainee(NetworkTrainee):
    """Raises the mean PSNR of periodic patches.

    Each step shows `batch` patches to each set of stages, and `batch` more with lights to their network.

    Parameters
    ----------
    patch, longest : int and float
        A patch's side and the longest usual trail, in pixels. Above 24 px, a fifth of the cases have up to
        1.8 times that.
    estimator : str or None
        The weights that make some of the wrong kernels. None leaves only spoiled true ones.
    """

    weight_decay = 0.03
    takes_mixed_precision = False

    def __init__(self, patch: int, longest: float, estimator: str | None = None, **shared: Any) -> None:
        super().__init__(**shared)
        require_count(LARGEST_KERNEL + 1, patch=patch)
        if patch % 2:
            raise ValueError(f"patch must be even, got {patch}")
        if not 5 <= longest <= LARGEST_KERNEL / 1.9:
            raise ValueError(f"longest must be from 5 to {LARGEST_KERNEL / 1.9:.0f} pixels, got {longest}")
        self.patch, self.longest = patch, longest
        self.estimator = None if estimator is None else load_estimator(estimator)

    def new_network(self) -> nn.Module:
        return UnrolledNetwork()

    def filters(self) -> list[Tensor]:
        heads = [layer.weight for layer in self.network.modules() if isinstance(layer, Head)]
        return [weight for weight in super().filters() if not any(weight is head for head in heads)]

    def draw(self, photos: Photos, dice: Dice, number: int) -> _Drawn:
        step = number // self.batch
        framed = (step + 1) % _FRAMED_EVERY == 0
        mixes = ESTIMATED_GREY if step % 3 == 2 else ESTIMATED, EXACT_GREY if step % 2 else EXACT
        longest = FRAMED_TRAIL if framed else self.longest
        estimated, exact = (self._case(photos, longest, mix, dice) for mix in mixes)
        known = draw_known(self.patch, _MARGIN, dice) if framed else None
        return _Drawn(estimated, exact, known, self._case(photos, self.longest, LIT, dice))

    def loss(self, batch: list[_Drawn]) -> Tensor:
        assert isinstance(self.network, UnrolledNetwork)
        estimated, exact, maps, lit = zip(*batch, strict=True)
        known = None if maps[0] is None else torch.stack(maps)
        errors = [self._errors(self.network, cases, known)[1] for cases in (estimated, exact)]
        return (torch.stack(errors) + _MIN_ERROR).log().mean(1).sum() + 0.5 * self._lights_loss(
            self.network, lit
        )

    @torch.no_grad()
    def validate(self, photos: Photos, dice: Dice) -> dict[str, float]:
        """The mean PSNR and gain under estimated kernels; the gain under exact ones, and with lights."""

        def psnrs(mix: Mix) -> Tensor:
            batches = (
                [self._case(photos, self.longest, mix, dice) for _ in range(self.batch)]
                for _ in range(0, self.validation_cases, self.batch)
            )
            errors = torch.cat([self._errors(self.average, cases, None) for cases in batches], 1)
            return -10 * errors.clamp_min(_MIN_ERROR).log10().mean(1)

        before, after = psnrs(ESTIMATED).tolist()
        exact, lit = (float(psnrs(mix).diff()) for mix in (EXACT, LIT))
        return {"psnr": after, "gain": after - before, "exact_gain": exact, "lights_gain": lit}

    def cost(self, validation: Mapping[str, float]) -> float:
        """A checkpoint of version 1 was validated on other cases, and is not compared."""
        if "lights_gain" not in validation:
            return math.inf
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

    def _case(self, photos: Photos, longest: float, mix: Mix, dice: Dice) -> Case:
        estimator = self.estimator if mix in (ESTIMATED, ESTIMATED_GREY) else None
        return draw_case(photos, self.patch, min(longest, self.longest), estimator, mix, dice)

    def _observation(self, cases: Sequence[Case], known: Tensor | None) -> Observation:
        blurred, shape, half = (
            stacked(cases, "blurred", self.device),
            (self.patch,) * 2,
            (self.patch // 2,) * 2,
        )
        noise, error, gamma = torch.tensor([case.told for case in cases], device=self.device).T[
            ..., None, None, None
        ]
        blur = Uniform(common_frame([case.kernel[None] for case in cases]).to(self.device))
        half_blur = halved(blur, shape)
        half_blur = Uniform(reframe(half_blur.kernel, min(half_blur.taps[0], (half[0] - 1) | 1)))
        blurred = blurred if known is None else filled(blurred, known)
        return Observation(
            blurred,
            known,
            blur.on(Canvas(shape, shape)),
            noise,
            error,
            gamma,
            half_blur.on(Canvas(half, half)),
            is_exact=not any(case.told[1] for case in cases),
        )

    def _errors(self, network: nn.Module, cases: Sequence[Case], known: Tensor | None) -> Tensor:
        """(2, B): the mean squared error of each case's input and of its result, on the known pixels."""
        known = None if known is None else known.to(self.device)
        observed, sharp = self._observation(cases, known), stacked(cases, "sharp", self.device)
        result = network(observed, _BORDER_ITERATIONS)
        # Where the truth is clipped, anything brighter is right too.
        result = torch.where(sharp >= 1, result.clamp_max(1), result)
        errors = (torch.stack([observed.image, result]) - sharp).square()
        return (errors if known is None else errors * known).mean((2, 3, 4))

    def _lights_loss(self, network: UnrolledNetwork, cases: Sequence[Case]) -> Tensor:
        observed = self._observation(cases, None)
        lights = network.find_lights(observed)
        assert lights is not None
        trails, lamps = (
            F.binary_cross_entropy_with_logits(
                odds, stacked(cases, name, self.device), reduction="none"
            ).mean((1, 2, 3))
            for name, odds in lights._asdict().items()
        )
        return (trails + _LAMP_WEIGHT * lamps + _MIN_ENTROPY).log().mean()
