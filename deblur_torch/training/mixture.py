"""Training the patch mixture that `nonblind=epll` uses."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ..config.checks import require_count
from ..io.weights import save_mixture
from ..ops.colour import luminance
from ..ops.patches import gather_patches, patch_pixels
from ..priors.mixture_training import MixtureFit
from ..simulate import Dice
from .photos import SHORTEST_SIDE
from .trainee import Photos, Trainee


class MixtureTrainee(Trainee):
    """Stepwise expectation-maximisation of a Gaussian mixture on patches.

    Parameters
    ----------
    components, patch_size : int
        The number of Gaussians, and a patch's side.
    steps, batch : int
        The number of steps, and of patches in each.
    """

    usage = "nonblind=epll nonblind.mixture.path={}"

    def __init__(self, components: int, patch_size: int, steps: int, batch: int) -> None:
        super().__init__(steps)
        require_count(components=components, batch=batch)
        require_count(2, patch_size=patch_size)
        if patch_size > SHORTEST_SIDE:
            raise ValueError(f"patch_size must be at most {SHORTEST_SIDE}, got {patch_size}")
        self.components, self.patch_size, self.batch = components, patch_size, batch

    def learn(self, batch: list[Tensor], step: int) -> float:
        (patches,) = batch
        if step == 0:
            self.fit = MixtureFit.seeded(patches, self.components)
        return -self.fit.update(patches, step / self.steps)

    def validate(self, photos: Photos, dice: Dice) -> dict[str, float]:
        return {"log_likelihood": self.fit.assign(self.draw(photos, dice, 0).to(self.device))[1]}

    def state(self) -> dict[str, Any]:
        return vars(self.fit)

    def resume(self, state: dict[str, Any]) -> None:
        state = {name: value.to(self.device) for name, value in state.items()}
        self.fit = MixtureFit(state["weights"], state["covariances"])
        vars(self.fit).update(state)

    def write(self, path: Path) -> None:
        save_mixture(path, self.fit.weights.cpu(), self.fit.covariances.cpu())

    def draw(self, photos: Photos, dice: Dice, number: int) -> Tensor:
        """Mean-free patches from every photo alike, each photo's under a random flip or transposition."""
        batches, size, each = [], self.patch_size, -(-self.batch // len(photos))
        for photo in photos:
            height, width = photo.shape[-2:]
            rows, columns = ((dice.rand(1, each) * (side - size + 1)).long() for side in (height, width))
            pixels = patch_pixels(rows * width + columns, size, width)
            patches = gather_patches(luminance(photo[None] / 255), pixels).view(-1, size, size)
            patches = patches.flip(-1) if dice.chance(0.5) else patches
            batches.append((patches.mT if dice.chance(0.25) else patches).flatten(1))
        patches = torch.cat(batches)
        return patches - patches.mean(1, keepdim=True)
