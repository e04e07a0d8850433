"""Training the learned solver on simulated photos, with kernels that are often wrong."""

from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..methods.batches import common_frame
from ..nonblind.unrolled import Observation, UnrolledNetwork
from ..ops.blur import UniformBlur
from ..ops.borders import Canvas
from ..ops.colour import luminance
from ..ops.kernels import centroid, recentre
from ..settings import require_count
from ..simulate import Camera, Dice, Exposure, draw_scene
from ..simulate.mistakes import LARGEST_KERNEL, aligned
from ..simulate.scenes import wrapped_around
from .cases import estimate_of, laboratory_camera, misjudged, shoot_patch
from .trainee import NetworkTrainee, Photos

_OVERLAP = 12
_FRAMED_TRAIL, _MARGIN = 24, 34  # a batch with a border has shorter trails, so that most of it is seen
_BORDER_ITERATIONS = 3
_LEAST_ERROR = 1e-4  # 40 dB, beyond which a gain is not worth having
_PLAIN = 0.02
_CAMERA_ERROR = 0.08  # sharpening and an unknown tone curve leave no kernel exact


class _Case(NamedTuple):
    blurred: Tensor
    sharp: Tensor
    kernel: Tensor
    told: list[float]  # the noise, the kernel's error and the gamma, each about as wrong as in use


class SolverTrainee(NetworkTrainee):
    """Raises the mean PSNR of periodic patches of side `patch`, under trails of up to `longest` pixels."""

    def __init__(self, patch: int, longest: float, **shared: Any) -> None:
        super().__init__(**shared)
        require_count(LARGEST_KERNEL + 1, patch=patch)
        if not 5 <= longest <= LARGEST_KERNEL / 1.9:
            raise ValueError(f"longest must be from 5 to {LARGEST_KERNEL / 1.9:.0f} pixels, got {longest}")
        self.patch, self.longest = patch, longest

    def new_network(self) -> nn.Module:
        return UnrolledNetwork()

    def loss(self, photos: Photos, dice: Dice) -> Tensor:
        return (self._errors(self.network, photos, dice)[1] + _LEAST_ERROR).log().mean()

    @torch.no_grad()
    def validate(self, photos: Photos, dice: Dice) -> dict[str, float]:
        batches = [
            self._errors(self.average, photos, dice) for _ in range(0, self.validation_cases, self.batch)
        ]
        before, after = -10 * torch.cat(batches, 1).clamp_min(_LEAST_ERROR).log10()
        return {"psnr": float(after.mean()), "gain": float((after - before).mean())}

    def _errors(self, network: nn.Module, photos: Photos, dice: Dice) -> Tensor:
        """(2, B): the mean squared error of each case's input and of its result."""
        framed = dice.chance(0.2)
        longest = min(self.longest, _FRAMED_TRAIL) if framed else self.longest
        images, truths, kernels, told = zip(
            *(self._case(photos, longest, dice) for _ in range(self.batch)), strict=True
        )
        blurred, sharp = torch.stack(images).to(self.device), torch.stack(truths).to(self.device)
        noise, kernel_error, gamma = torch.tensor(told, device=self.device).T[..., None, None, None]
        inner = [self.patch, self.patch]
        inner[dice.below(2)] -= _MARGIN * framed
        canvas, seen = Canvas((inner[0], inner[1]), (self.patch, self.patch)), None
        if framed:
            blurred, seen = (
                canvas.wrap(canvas.crop(blurred)),
                canvas.embed(canvas.crop(torch.ones_like(sharp[:1, :1]))),
            )
        blur = UniformBlur(common_frame([kernel[None] for kernel in kernels]).to(self.device), canvas)
        result = network(Observation(blurred, seen, blur, noise, kernel_error, gamma), _BORDER_ITERATIONS)
        # Where the truth is clipped, anything brighter is right too.
        result = torch.where(sharp >= 1, result.clamp_max(1), result)
        return canvas.crop(torch.stack([blurred, result]) - sharp).square().mean((2, 3, 4))

    def _case(self, photos: Photos, longest: float, dice: Dice) -> _Case:
        laboratory, side = dice.chance(0.42), self.patch + _OVERLAP
        camera = laboratory_camera(dice) if laboratory else Camera.draw(dice)
        scene = wrapped_around(draw_scene(photos, (side, side), dice, night=0.1 * (not laboratory)), _OVERLAP)
        if scene.diff().std() < _PLAIN:  # a second try, since a plain patch has little to teach
            scene = wrapped_around(draw_scene(photos, (side, side), dice, night=0.0), _OVERLAP)
        if dice.chance(0.5 if laboratory else 0.05):
            scene = luminance(scene[None])[0]
        exact = dice.chance(0.75 if laboratory else 0.12)
        exposure = replace(Exposure.draw(dice, longest), roll=0.0)
        if laboratory and dice.chance(0.1):  # noise alone, which makes the network a denoiser too
            camera, exposure = Camera(read_noise=dice.log_uniform(0.01, 0.15)), Exposure(torch.zeros(1, 3))
            exact = True
        shot = shoot_patch(camera, scene, exposure, dice, layered=not exact and dice.chance(0.15))
        kernel, error, gamma = (
            shot.kernel,
            0.0 if laboratory else _CAMERA_ERROR,
            1.0 if camera.gamma == 1 else 2.2,
        )
        blurred = shot.blurred
        if not exact:
            kernel, error = aligned(estimate_of(shot.kernel, longest, 0.05, dice), shot.kernel)
            # An estimate comes centred, so it is the photo that lies off the sharp image.
            blurred = blurred.roll((-centroid(kernel[None])[0]).round().long().tolist(), (1, 2))
            kernel = recentre(kernel[None])[0]
            error = dice.uniform(0.1, 0.7) if dice.chance(0.15) else misjudged(error, 0.3, dice)
            error = min(1.0, max(_CAMERA_ERROR, error))
        if not (exact and laboratory) and dice.chance(0.15):
            gamma = 3.2 - gamma
        noise = misjudged(shot.noise, 0.1 if laboratory else 0.35, dice)
        return _Case(blurred.expand(3, -1, -1), shot.sharp.expand(3, -1, -1), kernel, [noise, error, gamma])
