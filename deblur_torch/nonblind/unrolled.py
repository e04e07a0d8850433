"""Fourier solves that alternate with small networks, after Kruse, Rother and Schmidt 2017."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..ops.blur import Blur
from ..ops.filters import keep_above
from ..ops.fourier import gradient_power, spatial_shape
from ..ops.tone import from_light, to_light
from ..ops.windows import CLIPPED
from ..priors.networks import FOLDED, STRIDE, StageNetwork
from ..solvers.margins import margin_correction

_STAGES = 4
_WIDTHS = (32, 48, 64)


@dataclass(frozen=True)
class Observation:
    """A blurred image on a periodic canvas, and all that is known about it."""

    image: Tensor  # (B, 1 or 3, H, W), with a first guess in the margin
    seen: Tensor | None  # (1, 1, H, W): 1 within the frame; None if the canvas has no margin
    blur: Blur
    noise: Tensor  # (B, 1, 1, 1), in the mean of the channels
    kernel_error: Tensor  # (B, 1, 1, 1), or a map of any size over the canvas; 0 is exact and 1 useless
    gamma: Tensor | None = None  # (B, 1, 1, 1): the tone curve under which the blur acted, if any

    def misfit(self, latent: Tensor) -> Tensor:
        """y − k * x. A clipped pixel only says "at least this bright"."""
        if self.gamma is None:
            residual = self.image - self.blur(latent)
        else:
            residual = self.image - from_light(self.blur(to_light(latent, self.gamma)), self.gamma)
        clipped = keep_above(self.image, CLIPPED) * (1 - keep_above(self.image, 1.001))
        return torch.addcmul(residual, clipped, residual.clamp_max(0), value=-1)


class UnrolledNetwork(nn.Module):
    """Each stage deconvolves what the picture so far fails to explain, and a U-Net decides what to keep.

    The networks never see the kernel, so one set of weights serves any blur that can be applied and
    roughly inverted. They are told the noise and the kernel's error, and so are the solves' weights.
    """

    first_guess: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.stages = nn.ModuleList(StageNetwork(3, 4, 2, _WIDTHS) for _ in range(_STAGES))
        self.schedule = nn.Sequential(nn.Linear(2, 16), nn.Tanh(), last := nn.Linear(16, 2 * _STAGES))
        nn.init.zeros_(last.weight)
        # The logarithms of each solve's weights on gradients and on values, at 1% noise.
        guess = torch.tensor([[-5.0, -8.0]] + [[-5.5, -4.5]] * (_STAGES - 1))
        self.register_buffer("first_guess", guess, persistent=False)

    def forward(self, observed: Observation, border_iterations: int) -> Tensor:
        image, seen = observed.image, observed.seen
        loudness = (observed.noise.clamp(5e-4, 0.2) / 0.01).log()
        weights = self._weights(loudness, observed.kernel_error.mean((2, 3), keepdim=True))
        slopes, blurred = gradient_power(spatial_shape(image), image), _fold(image)
        planes = self._planes(observed, blurred, loudness)
        latent, folded, memory = image, blurred, None
        for index, stage in enumerate(self.stages):
            stiffness = torch.addcmul(weights[index, 1], weights[index, 0], slopes)
            misfit = observed.misfit(latent)
            if seen is not None:
                misfit = misfit * seen if index else misfit
                left_over = stiffness / (observed.blur.power + stiffness)
                misfit = misfit + margin_correction(misfit, 1 - seen, left_over, border_iterations)
            step = _fold(observed.blur.invert(misfit, stiffness))
            proposal = folded + step
            change = proposal - blurred
            answer, memory = stage(torch.cat([proposal - 0.4, 2 * step, change, planes], 1), memory)
            correction, on_step, on_change = answer.split([FOLDED, 1, 1], 1)
            folded = torch.addcmul(torch.addcmul(proposal + correction, on_step, step), on_change, change)
            latent = _unfold(folded, image)
        return latent

    def _weights(self, loudness: Tensor, kernel_error: Tensor) -> Tensor:
        """(stages, 2, B, 1, 1, 1)."""
        learned = self.schedule(torch.cat([loudness, 3 * kernel_error - 1], 1).flatten(1)).view(-1, _STAGES, 2)
        logs = self.first_guess + 2 * learned + 1.2 * loudness[..., 0] + 3 * kernel_error[..., 0]
        return logs.exp().permute(1, 2, 0)[..., None, None, None]

    def _planes(self, observed: Observation, blurred: Tensor, loudness: Tensor) -> Tensor:
        shape = spatial_shape(blurred)
        seen = torch.ones_like(loudness) if observed.seen is None else observed.seen
        clipped = keep_above(blurred.amax(1, keepdim=True), CLIPPED)
        maps = (loudness, 3 * observed.kernel_error - 1, 1 - seen)
        sized = [F.interpolate(plane, shape, mode="bilinear").expand_as(clipped) for plane in maps]
        return torch.cat([*sized, clipped], 1).contiguous(memory_format=torch.channels_last)


def _fold(image: Tensor) -> Tensor:
    """RGB at half the size, with sides that the U-Net can halve twice more."""
    height, width = spatial_shape(image)
    if height % STRIDE or width % STRIDE:
        image = F.pad(image, (0, -width % STRIDE, 0, -height % STRIDE), mode="replicate")
    folded = F.pixel_unshuffle(image.expand(-1, 3, -1, -1), 2)
    return folded.contiguous(memory_format=torch.channels_last)


def _unfold(folded: Tensor, like: Tensor) -> Tensor:
    image = F.pixel_shuffle(folded.contiguous(), 2)[..., : like.shape[-2], : like.shape[-1]]
    return image if like.shape[1] == 3 else image.mean(1, keepdim=True)
