"""Supervised training of any network, or of a step of a blind method."""

from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import Any

import torch
from torch import Tensor, nn

from ..config import unknown
from ..config.checks import require_choice, require_count
from ..methods import KernelEstimator
from ..methods.network import full_size_picture
from ..ops.colour import luminance
from ..pipeline.batches import common_frame
from ..simulate import Dice, Setup, draw_setup
from .engine import Engine
from .kernel_loss import kernel_errors
from .losses import KernelLoss, PSNRLoss
from .network_trainee import NetworkTrainee
from .pairs import TRAIL, Pair, holds_photos, pair_at, rendered, shuffled_index

_SIMULATOR_KEYS = ("scene", "blur", "camera", "trail", "objects", "depth")
_PREVIEWED = 4


class PairTrainee(NetworkTrainee):
    """Train a module on blurred pictures, against their sharp ones or their kernels.

    The data is a list of sharp photos, which the simulator blurs anew for each case; or any data set of
    ``(blurred, sharp)`` or ``(blurred, sharp, kernel)``, which is shuffled for each epoch. For another
    training step, override ``loss(batch)``, which gets a `Pair` of batches.

    Parameters
    ----------
    network : Module
        From images (B, C, H, W) to images, or to kernels (B, s, s), as a differentiable method is.
    loss : callable, optional
        Of the answer and the target. The default is L1 for pictures, and the log error ratio for kernels.
    patch : int
        The side of the random crops.
    channels : {3, 1}
        Pictures are brought to this many.
    transform : callable, optional
        From ``(blurred, sharp)`` to the same, after the crop, as torchvision's ``transforms.v2`` are. Those
        get simulated pictures as a batch, on the device; any other gets each case, on the CPU.
    simulator : dict, optional
        `scene`, `blur`, `camera`, `trail`, `objects` and `depth`, as for `simulate.draw_shot`.
    target : {"sharp", "kernel"}
        What the loss compares with. The weights with the best held-out PSNR, or error ratio, are kept.
    solver : Module, optional
        Turns a network's kernels into pictures, for the target "sharp". It is not trained.
    part : str, optional
        The one submodule to train and write, such as "image_step".
    **shared
        As for `NetworkTrainee`.

    Examples
    --------
    >>> import tempfile
    >>> import torch
    >>> from deblur_torch.training import PairTrainee, train
    >>> pairs = [(sharp / 2, sharp) for sharp in torch.rand(6, 3, 20, 20)]
    >>> trainee = PairTrainee(torch.nn.Conv2d(3, 3, 1), patch=16, steps=4, batch=2, learning_rate=0.01)
    >>> list(train(trainee, pairs, tempfile.mkdtemp())[-1].validation)
    ['psnr', 'gain']
    """

    takes_pairs = has_baseline = True
    usage = "method=network method.weights={}"

    def __init__(
        self,
        network: nn.Module,
        loss: Callable[[Tensor, Tensor], Tensor] | None = None,
        patch: int = 128,
        channels: int = 3,
        transform: Callable[..., Any] | None = None,
        simulator: Mapping[str, Any] | None = None,
        target: str = "sharp",
        solver: nn.Module | None = None,
        part: str | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(**shared)
        require_count(patch=patch)
        require_choice(("sharp", "kernel"), target=target)
        if not isinstance(network, nn.Module):
            raise TypeError(f"network must be a torch.nn.Module, got {type(network).__name__}")
        if isinstance(network, KernelEstimator) and not network.differentiable:
            raise ValueError(
                "no gradient flows through this method: try method=l0 method.differentiable=true"
            )
        if channels not in (1, 3):
            raise ValueError(f"channels must be 1 or 3, got {channels!r}")
        if target == "kernel" and transform is not None:
            raise ValueError("a transform would not reach the kernel: with target=kernel it must be null")
        if part is not None and part not in (parts := dict(network.named_modules())):
            raise unknown("part", part, (name for name in parts if name and "." not in name))
        for key in (simulator or {}).keys() - set(_SIMULATOR_KEYS):
            raise unknown("setting of simulator", key, _SIMULATOR_KEYS)
        self.network, self.part, self.target = network, part, target
        self.solver = solver if target == "sharp" else None
        self.criterion = (nn.L1Loss() if target == "sharp" else KernelLoss()) if loss is None else loss
        if target == "sharp" and isinstance(self.criterion, KernelLoss):
            raise ValueError("target=sharp needs a loss on pictures, such as model/loss=l1")
        self.patch, self.channels, self.transform = patch, channels, transform
        self.simulator = dict(simulator or {})

    @property
    def smallest_side(self) -> int:  # type: ignore[override]
        return self.patch

    def new_network(self) -> nn.Module:
        trained = set(map(id, self.trained_part(self.network).parameters()))
        for weight in self.network.parameters():
            weight.requires_grad_(weight.requires_grad and id(weight) in trained)
        return self.network

    def trained_part(self, network: nn.Module) -> nn.Module:
        return network.get_submodule(self.part or "")

    def begin(self, engine: Engine) -> None:
        super().begin(engine)
        for module in (self.criterion, self.solver):
            if isinstance(module, nn.Module):
                module.to(self.device).requires_grad_(False).eval()

    def draw(self, data: Sequence[Any], dice: Dice, number: int) -> Pair | Setup:
        from torchvision.transforms.v2 import Transform

        case = self._case(data, shuffled_index(number, len(data), self.seed), dice)
        if isinstance(case, Setup) and (self.transform is None or isinstance(self.transform, Transform)):
            return case
        return self._transformed(self._as_pair(case))

    def collate(self, cases: list[Any]) -> Pair | Setup:
        if isinstance(cases[0], Setup):
            return Setup.stack(cases)
        blurred, sharp, kernels = zip(*cases, strict=True)
        kernel = common_frame([_square(each)[None] for each in kernels]) if self.target == "kernel" else None
        return Pair(torch.stack(blurred), torch.stack(sharp), kernel)

    def prepare(self, batch: Pair | Setup) -> Pair:
        return self._transformed(self._rendered(batch)) if isinstance(batch, Setup) else batch

    def loss(self, batch: Pair) -> Tensor:
        return self.criterion(self.predict(self.network, batch.blurred), getattr(batch, self.target))

    def predict(self, network: nn.Module, blurred: Tensor) -> Tensor:
        """The network's pictures or kernels, in float32."""
        answer = network(blurred)
        if self.target == "kernel":
            if not isinstance(answer, Tensor) or answer.shape[-2:] == blurred.shape[-2:]:
                raise ValueError("target=kernel needs a network from images to kernels (B, s, s)")
            return answer.float().reshape(-1, *answer.shape[-2:])
        answer = answer if self.solver is None else self.solver(blurred, answer)
        return full_size_picture(answer, blurred).float()

    @torch.no_grad()
    def validate(self, data: Sequence[Any], dice: Dice) -> dict[str, float]:
        """On `validation_cases` crops, which are the same each time."""
        count, scores, shown = self.validation_cases, [], list[Tensor]()
        for index in range(count):
            pair = self.as_batch([self._as_pair(self._case(data, index * len(data) // count, dice))])
            answer = self.predict(self.average, pair.blurred)
            if self.target == "kernel":
                scores.append((float(kernel_errors(answer, pair.kernel)[0].log()), 0.0))
                continue
            pictures = (answer.clamp(0, 1), pair.blurred)
            after, before = (-float(PSNRLoss()(picture, pair.sharp)) for picture in pictures)
            scores.append((after, after - before))
            shown += [pair.blurred, pictures[0], pair.sharp] * (index < _PREVIEWED)
        score, gain = map(fmean, zip(*scores, strict=True))
        if self.target == "kernel":
            return {"ratio": float(torch.tensor(score).exp())}
        from torchvision.utils import make_grid

        self.preview = make_grid(torch.cat(shown).cpu(), nrow=3)
        return {"psnr": score, "gain": gain}

    def cost(self, validation: Mapping[str, float]) -> float:
        return validation["ratio"] if self.target == "kernel" else -validation["psnr"]

    def _case(self, data: Sequence[Any], index: int, dice: Dice) -> Pair | Setup:
        if holds_photos(data):
            return draw_setup(data, (self.patch, self.patch), dice, **self.simulator)
        pair = pair_at(data, index, self.patch, self.target == "kernel")
        top, left = (dice.below(side - self.patch + 1) for side in pair.sharp.shape[1:])
        crops = torch.stack([part[:, top : top + self.patch, left : left + self.patch] for part in pair[:2]])
        blurred, sharp = crops if self.channels == 3 else luminance(crops)
        return Pair(blurred, sharp, pair.kernel)

    def _rendered(self, setup: Setup) -> Pair:
        *pictures, kernel = rendered(setup, self.simulator.get("trail", TRAIL)[1])
        blurred, sharp = pictures if self.channels == 3 else map(luminance, pictures)
        return Pair(blurred, sharp, kernel if self.target == "kernel" else None)

    def _as_pair(self, case: Pair | Setup) -> Pair:
        if isinstance(case, Pair):
            return case
        return Pair._make(None if part is None else part[0] for part in self._rendered(case))

    def _transformed(self, pair: Pair) -> Pair:
        if self.transform is None:
            return pair
        from torchvision.tv_tensors import Image  # a transform passes a second plain tensor through

        blurred, sharp = self.transform(Image(pair.blurred), Image(pair.sharp))
        return Pair(blurred.as_subclass(Tensor), sharp.as_subclass(Tensor))


def _square(kernel: Tensor) -> Tensor:
    """In an odd, square frame. The loss ignores a shift."""
    side = max(kernel.shape) | 1
    return nn.functional.pad(kernel, (0, side - kernel.shape[1], 0, side - kernel.shape[0]))
