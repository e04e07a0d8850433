"""Training the learned solver on simulated photos, with kernels that are often wrong."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..config.checks import require_count
from ..io.weights import load_estimator, load_judge
from ..networks.unet import Head
from ..nonblind.unrolled import UnrolledNetwork
from ..simulate import Dice
from ..simulate.mistakes import LARGEST_KERNEL
from .engine import Engine
from .network_trainee import NetworkTrainee
from .pairs import holds_photos, pair_at, shuffled_index
from .registered import shifted_onto
from .solver_cases import ESTIMATED, EXACT, LIT, Mix, SolverCases, SolverDraft, draw_draft, real_draft
from .transfer import joined

_REAL_MARGIN = 32  # by which a real pair's window is wider than a patch
_FRAMED_EVERY = 5  # steps
_BORDER_ITERATIONS = 3
_MIN_ERROR = 1e-4  # a floor of 40 dB under the logarithm of the squared error
_LAMP_WEIGHT, _MIN_ENTROPY = 3.0, 0.02  # lamps are smaller than their trails, and many patches have neither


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
        self.smallest_side = patch + _REAL_MARGIN

    def begin(self, engine: Engine) -> None:
        super().begin(engine)
        self.estimator = None if self.estimator is None else self.estimator.to(self.device)
        self.noise_meter: Any = load_judge("judge").to(self.device)

    def new_network(self) -> nn.Module:
        return UnrolledNetwork()

    def filters(self) -> list[Tensor]:
        heads = [layer.weight for layer in self.network.modules() if isinstance(layer, Head)]
        return [weight for weight in super().filters() if not any(weight is head for head in heads)]

    def draw(self, data: Sequence[Any], dice: Dice, number: int) -> list[SolverDraft]:
        """Grey patches take a shorter way through the network, so some steps have those."""
        step, index = number // self.batch, shuffled_index(number, len(data), self.seed)
        estimated = ESTIMATED._replace(channels=1, laboratory=0.5) if step % 3 == 2 else ESTIMATED
        exact = EXACT._replace(channels=1) if step % 2 else EXACT
        return self._drafts(data, index, estimated, exact, (step + 1) % _FRAMED_EVERY == 0, dice)

    def collate(self, cases: list[list[SolverDraft]]) -> list[SolverDraft]:
        return list(map(joined, zip(*cases, strict=True)))

    def prepare(self, batch: list[SolverDraft]) -> list[SolverCases]:
        return [draft.render(self.estimator, self.noise_meter) for draft in batch]

    def loss(self, batch: list[SolverCases]) -> Tensor:
        assert isinstance(self.network, UnrolledNetwork)
        errors = torch.stack([_errors(self.network, cases)[1] for cases in batch[:2]])
        trails, lamps = (
            F.binary_cross_entropy_with_logits(odds, truth, reduction="none").mean((1, 2, 3))
            for odds, truth in zip(
                self.network.find_lights(batch[2].observed) or (), batch[2].lights, strict=True
            )
        )
        lights = (trails + _LAMP_WEIGHT * lamps + _MIN_ENTROPY).log().mean()
        return (errors + _MIN_ERROR).log().mean(1).sum() + 0.5 * lights

    @torch.no_grad()
    def validate(self, data: Sequence[Any], dice: Dice) -> dict[str, float]:
        """The mean PSNR and gain under estimated kernels; the gain under exact ones, and with lights."""
        errors = []
        for indices in (torch.arange(self.validation_cases) * len(data) // self.validation_cases).split(
            self.batch
        ):
            drafts = [self._drafts(data, index, ESTIMATED, EXACT, False, dice) for index in indices.tolist()]
            errors.append(torch.stack([_errors(self.average, cases) for cases in self.as_batch(drafts)]))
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

    def _drafts(
        self, data: Sequence[Any], index: int, estimated: Mix, exact: Mix, is_framed: bool, dice: Dice
    ) -> list[SolverDraft]:
        """One for each set of stages, and one for the network that finds lights."""
        if holds_photos(data):
            first = draw_draft(data, self.patch, self.longest, estimated, is_framed, dice)
        else:
            pair = pair_at(data, index, self.smallest_side)
            first, data = real_draft(pair, self.smallest_side, dice), [pair.sharp]
        second = draw_draft(data, self.patch, self.longest, exact, is_framed, dice)
        return [first, second, draw_draft(data, self.patch, self.longest, LIT, False, dice)]


def _errors(network: nn.Module, cases: SolverCases) -> Tensor:
    """(2, B): the mean squared error of each case's input and of its result, on the known pixels."""
    errors, seen = [], cases.observed.seen
    known = torch.ones_like(cases.sharp) if seen is None else seen
    for image in (cases.observed.image, network(cases.observed, _BORDER_ITERATIONS)):
        sharp = shifted_onto(cases.sharp, image, known) if cases.is_real else cases.sharp
        # Where the truth is clipped, anything brighter is right too.
        squares = (torch.where(sharp >= 1, image.clamp_max(1), image) - sharp).square()
        errors.append((squares * known).mean((1, 2, 3)) / known.mean((1, 2, 3)).clamp_min(0.1))
    return torch.stack(errors)
