"""Training the blur detector on simulated photos, of which half have no blur."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..config.checks import require_count
from ..networks.detector import DetectorNetwork
from ..ops.colour import luminance
from ..simulate import Camera, Dice, Exposure
from ..simulate.drawing import set_up
from ..simulate.graphics import draw_graphic
from ..simulate.kinds import BLURS, CAMERAS, SCENES, draw_kind
from .network_trainee import NetworkTrainee
from .trainee import Photos

_BLURS = {name: kind for name, kind in BLURS.items() if name not in ("none", "soft")}
_SOFTEST_LENS = 1.0  # pixels; a sharp photo at a camera's own size is about so soft
_MIN_SOFTNESS, _MIN_DEFOCUS = 1.6, 2.0  # of a blur; between the two classes neither answer is wrong
_MIN_ERROR = 1e-4  # 40 dB: a blur that changes a scene by less is none


class DetectorTrainee(NetworkTrainee):
    """Lowers the cross-entropy of blurred against sharp, on photos and on patterns that fill the frame.

    Parameters
    ----------
    side : int
        Of each photo, in pixels.
    """

    takes_mixed_precision = False
    usage = "method.judge.detector.path={}"

    def __init__(self, side: int, **shared: Any) -> None:
        super().__init__(**shared)
        require_count(32, side=side)
        self.side = side

    def new_network(self) -> nn.Module:
        return DetectorNetwork()

    def draw(self, photos: Photos, dice: Dice, number: int) -> tuple[Tensor, Tensor]:
        """A photo's luminance (1, side, side), and whether it is blurred."""
        is_blurred, reduction = number % 2 == 1, dice.log_uniform(2, 4) if dice.chance(0.2) else 1.0
        if dice.chance(0.16 if is_blurred else 0.34):
            scene = draw_graphic(dice, is_blurred or dice.chance(0.65))
        else:
            scene = draw_kind(SCENES, "photo" if dice.chance(0.45) else None, dice)
        camera = Camera() if dice.chance(0.2) else draw_kind(CAMERAS, None, dice)(dice)
        camera = camera.reduced(reduction) if reduction > 1 else camera
        shape, exposure = (self.side, self.side), _exposure(is_blurred, dice)
        shots = set_up(
            scene, photos, shape, exposure, camera, dice, reduction=reduction, grey=dice.chance(0.6)
        ).render()
        error = (shots.blurred - shots.sharp).square().mean() - shots.noise[0].square()
        return luminance(shots.blurred)[0], (error > _MIN_ERROR).float() * is_blurred

    def collate(self, cases: list[tuple[Tensor, Tensor]]) -> list[Tensor]:
        return [torch.stack(parts) for parts in zip(*cases, strict=True)]

    def loss(self, batch: list[Tensor]) -> Tensor:
        grey, truth = batch
        return F.binary_cross_entropy_with_logits(self.network(grey)[:, 0], truth)

    @torch.no_grad()
    def validate(self, photos: Photos, dice: Dice) -> dict[str, float]:
        """The cross-entropy, and the shares of sharp and of blurred photos that are taken for the other."""
        grey, truth = self.as_batch([self.draw(photos, dice, n) for n in range(self.validation_cases)])
        odds = torch.cat([self.average(part)[:, 0] for part in grey.split(self.batch)])
        is_wrong = ((odds > 0) != truth).float()
        return {
            "entropy": float(F.binary_cross_entropy_with_logits(odds, truth)),
            "false_alarms": float(is_wrong @ (1 - truth) / (1 - truth).sum().clamp_min(1)),
            "misses": float(is_wrong @ truth / truth.sum().clamp_min(1)),
        }


def _exposure(is_blurred: bool, dice: Dice) -> Exposure:
    still = Exposure(torch.zeros(2, 3))
    if not is_blurred:
        return replace(still, softness=dice.uniform(0.1, _SOFTEST_LENS) * dice.chance(0.6))
    if dice.chance(0.06):
        return replace(still, softness=dice.log_uniform(_MIN_SOFTNESS, 4))
    trail = dice.log_uniform(3.5, 60)
    exposure = draw_kind(_BLURS, None, dice)(trail, trail, dice)
    # A small photo stands for a patch of a large one, across which a roll changes little.
    exposure = replace(exposure, roll=0.0, defocus=exposure.defocus and max(_MIN_DEFOCUS, exposure.defocus))
    return replace(exposure, softness=dice.uniform(0.7, 1.6)) if dice.chance(0.15) else exposure
