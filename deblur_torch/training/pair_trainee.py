"""Supervised training of any network, or of a step of a blind method."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from statistics import fmean
from typing import Any

import torch
from torch import Tensor, nn

from ..config import unknown
from ..config.checks import require_choice, require_count
from ..methods import KernelEstimator
from ..methods.batches import common_frame
from ..methods.network import full_size_picture
from ..ops.colour import luminance
from ..simulate import Dice
from .engine import Engine
from .kernel_loss import kernel_errors
from .loading import on_device, seed_for
from .losses import KernelLoss, PSNRLoss
from .network_trainee import NetworkTrainee
from .pairs import CasePairs, Pair, simulated_pair

_SIMULATOR_KEYS = ("scene", "blur", "camera", "trail")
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
        From ``(blurred, sharp)`` to the same, after the crop, as torchvision's ``transforms.v2`` are.
    simulator : dict, optional
        `scene`, `blur`, `camera` and `trail`, as for `simulate.draw_shot`.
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

    def draw(self, data: Sequence[Any], dice: Dice, number: int) -> Pair:
        epoch, place = divmod(number, len(data))
        pair = self._pair(data, _shuffled(len(data), seed_for(self.seed, f"epoch {epoch}"))[place], dice)
        if self.transform is None:
            return pair
        from torchvision.tv_tensors import Image  # a transform passes a second plain tensor through

        blurred, sharp = self.transform(Image(pair.blurred), Image(pair.sharp))
        return Pair(blurred.as_subclass(Tensor), sharp.as_subclass(Tensor))

    def collate(self, cases: list[Pair]) -> Pair:
        blurred, sharp, kernels = zip(*cases, strict=True)
        kernel = common_frame([_square(each)[None] for each in kernels]) if self.target == "kernel" else None
        return Pair(torch.stack(blurred), torch.stack(sharp), kernel)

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
            pair = on_device(self.collate([self._pair(data, index * len(data) // count, dice)]), self.device)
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

    def _pair(self, data: Sequence[Any], index: int, dice: Dice) -> Pair:
        item = data[index]
        if isinstance(item, Tensor):
            pair = simulated_pair(data, self.patch, dice, **self.simulator)
        else:
            name = data.cases[index].name if isinstance(data, CasePairs) else f"pair {index}"
            if not isinstance(item, tuple | list) or not all(map(torch.is_tensor, item[:2])):
                raise ValueError(f"{name} must be tensors (blurred, sharp), got a {type(item).__name__}")
            pair = self._cropped(Pair(*item), name, dice)
        pictures = torch.stack([picture.expand(3, -1, -1) for picture in pair[:2]])
        pictures = pictures / 255 if pictures.dtype == torch.uint8 else pictures.float()
        blurred, sharp = pictures if self.channels == 3 else luminance(pictures)
        return Pair(blurred, sharp, pair.kernel)

    def _cropped(self, pair: Pair, name: str, dice: Dice) -> Pair:
        from torchvision.transforms.v2.functional import crop

        shapes = [tuple(picture.shape) for picture in pair[:2]]
        if any(len(shape) != 3 or shape[0] not in (1, 3) or shape[1:] != shapes[0][1:] for shape in shapes):
            raise ValueError(f"{name} must be two grey or RGB pictures (C, H, W) of one size, got {shapes}")
        if min(shapes[0][1:]) < self.patch:
            raise ValueError(f"{name} is {shapes[0][2]}×{shapes[0][1]}, smaller than patch={self.patch}")
        if self.target == "kernel" and pair.kernel is None:
            raise ValueError(f"{name} has no true kernel: try model.target=sharp model/loss=l1")
        top, left = (dice.below(side - self.patch + 1) for side in shapes[0][1:])
        blurred, sharp = (crop(picture, top, left, self.patch, self.patch) for picture in pair[:2])
        return Pair(blurred, sharp, pair.kernel)


@lru_cache(maxsize=2)
def _shuffled(count: int, seed: int) -> list[int]:
    return torch.randperm(count, generator=torch.Generator().manual_seed(seed)).tolist()


def _square(kernel: Tensor) -> Tensor:
    """In an odd, square frame. The loss ignores a shift."""
    side = max(kernel.shape) | 1
    return nn.functional.pad(kernel, (0, side - kernel.shape[1], 0, side - kernel.shape[0]))
