"""Fourier solves that alternate with small networks, after Kruse, Rother and Schmidt 2017."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..ops.blur import BoundBlur
from ..ops.filling import filled
from ..ops.filters import keep_above
from ..ops.fourier import gradient_power, spatial_shape
from ..ops.tone import from_light, to_light
from ..ops.windows import CLIPPED
from ..priors.networks import FINE_FILTERS, STRIDE, FilterBank, SignedPath, StageNetwork
from ..solvers.margins import margin_correction
from .lights import Lights, LightsNetwork

# Each stage's weights on gradients and on values, and the spread that it denoises; at 1% noise.
_FIRST_GUESS = ((4e-3, 2e-4, 0.07), (2e-3, 0.015, 0.055), (2e-3, 0.035, 0.04), (2e-3, 0.08, 0.028))
_WIDTHS = (32, 48, 64)
_BRIGHTEST = 6.0  # under a usual tone curve, 50 times white


@dataclass(frozen=True)
class Observation:
    """A blurred image on a periodic canvas, and all that is known about it."""

    image: Tensor  # (B, 1 or 3, H, W), with a first guess in the margin
    seen: Tensor | None  # (B or 1, 1, H, W): 1 on the known pixels; None if all are
    blur: BoundBlur
    noise: Tensor  # (B, 1, 1, 1), in the mean of the channels
    kernel_error: Tensor  # (B, 1, 1, 1), or a map of any size over the canvas; 0 is exact and 1 useless
    gamma: Tensor | None = None  # (B, 1, 1, 1): the tone curve under which the blur acted, if any
    half_blur: BoundBlur | None = None  # on a canvas of half the size; without it, no lights are looked for

    def misfit(self, latent: Tensor) -> Tensor:
        """y − k * x. A clipped pixel only says "at least this bright"."""
        if self.gamma is None:
            residual = self.image - self.blur(latent)
        else:
            residual = self.image - from_light(
                self.blur(to_light(latent.clamp_max(_BRIGHTEST), self.gamma)), self.gamma
            )
        clipped = keep_above(self.image, CLIPPED) * (1 - keep_above(self.image, 1.001))
        return torch.addcmul(residual, clipped, residual.clamp_max(0), value=-1).clamp(-1, 1)


class UnrolledNetwork(nn.Module):
    """Each stage deconvolves what the picture so far fails to explain, and a U-Net decides what to keep.

    The networks never see the kernel, so one set of weights serves any blur that can be applied and
    roughly inverted. The noise and the kernel's error set the solves' weights and the thresholds.
    The trails of clipped lights count as unknown pixels, and the lights are put back as points.

    `version` 1 is the network of the first weights format, with no `lights` and no `signed` paths.
    """

    version = 2
    first_guess: Tensor

    def __init__(self, version: int = 2) -> None:
        super().__init__()
        self.version = version
        self.fine, self.wide = FilterBank.fine(), FilterBank.wide()
        self.read_photo, self.read_facts = (nn.Conv2d(count, _WIDTHS[0], 1) for count in (FINE_FILTERS, 4))
        self.stages = nn.ModuleList(StageNetwork(_WIDTHS) for _ in _FIRST_GUESS)
        self.schedule = nn.Sequential(
            nn.Linear(2, 16), nn.Tanh(), last := nn.Linear(16, 3 * len(_FIRST_GUESS))
        )
        for values in last.parameters():
            nn.init.zeros_(values)
        self.register_buffer("first_guess", torch.tensor(_FIRST_GUESS).log(), persistent=False)
        self.lights = LightsNetwork() if version > 1 else None
        self.signed = nn.ModuleList(SignedPath(_WIDTHS[0]) for _ in _FIRST_GUESS) if version > 1 else None

    def forward(self, observed: Observation, border_iterations: int) -> Tensor:
        lights = self.find_lights(observed)
        if lights is None:
            return self._restore(observed, None, border_iterations)
        clear = 1 - lights.trails.sigmoid()
        scene = self._restore(
            replace(observed, image=filled(observed.image, clear)), clear, border_iterations
        )
        return with_lamps(scene, lights)

    def find_lights(self, observed: Observation) -> Lights | None:
        if self.lights is None or observed.half_blur is None:
            return None
        image = observed.image
        seen = torch.ones_like(image[:1, :1]) if observed.seen is None else observed.seen
        gamma = torch.ones_like(observed.noise) if observed.gamma is None else observed.gamma
        return self.lights(image, seen, observed.half_blur, observed.kernel_error, gamma)

    def _restore(self, observed: Observation, clear: Tensor | None, border_iterations: int) -> Tensor:
        """`clear` is 0 on the trails of lights, which the image has had filled in."""
        image, seen, noise = observed.image, observed.seen, observed.noise.clamp(5e-4, 0.2)
        schedule = self._schedule(noise, observed.kernel_error.mean((2, 3), keepdim=True))
        slopes, blurred = gradient_power(spatial_shape(image), image), _fold(image)
        memory = context = self._context(observed, clear, blurred, noise)
        latent, folded = image, blurred
        for index, (on_gradients, on_values, spread) in enumerate(schedule):
            misfit = observed.misfit(latent)
            if clear is not None and index:
                misfit = misfit * clear
            if seen is not None:
                misfit = misfit * seen if index else misfit
                regulariser = torch.addcmul(on_values, on_gradients, slopes)
                left_over = regulariser / (observed.blur.power + regulariser)
                misfit = misfit + margin_correction(misfit, 1 - seen, left_over, border_iterations)
            step = _fold(observed.blur.invert(misfit, on_gradients, on_values))
            folded, memory = self._kept(index, folded + step, step, blurred, spread, memory)
            latent, memory = _unfold(folded, image), memory + context
        return latent

    def _kept(
        self,
        index: int,
        proposal: Tensor,
        step: Tensor,
        blurred: Tensor,
        spread: Tensor,
        memory: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """`proposal` less what looks like noise of this `spread`, and less its `step` where that rings."""
        scaled, change = proposal / (2 * spread), proposal - blurred
        guides = F.softsign(_block_means(torch.cat([step, change], 1)) / (2 * spread)) * 3
        responses, signed = self.fine(scaled), None if self.signed is None else self.signed[index]
        if isinstance(signed, SignedPath):
            memory = memory.add(signed.features(responses), alpha=4)
        fine, wide, gates, memory = self.stages[index](responses, self.wide(scaled), guides, memory)
        shades, (on_step, on_change) = gates[:, :3], (0.1 * gates[:, 3:]).tanh().split(1, 1)
        noise = self.fine.merge(fine).add_(self.wide.merge(wide))
        noise = noise.sub_(_each_pixel_of_block(shades), alpha=0.05)
        if isinstance(signed, SignedPath):
            noise = noise.add_(signed.change(memory))
        kept = proposal.addcmul(spread, noise, value=-2)
        return kept.addcmul_(on_step, step).addcmul_(on_change, change), memory

    def _schedule(self, noise: Tensor, kernel_error: Tensor) -> Tensor:
        """(stages, 3, B, 1, 1, 1): what `_FIRST_GUESS` has, for this noise and this error."""
        loudness = (torch.hypot(noise, 0.03 * kernel_error) / 0.01).log().flatten(1)
        facts = torch.cat([(noise.flatten(1) / 0.01).log(), 4 * kernel_error.flatten(1) - 1], 1)
        powers = torch.stack([1.5 * loudness, 0.8 * loudness, 0.6 * loudness], 2)
        logs = self.first_guess + powers + 0.5 * self.schedule(facts).unflatten(1, (-1, 3))
        return logs.exp().permute(1, 2, 0)[..., None, None, None]

    def _context(self, observed: Observation, clear: Tensor | None, blurred: Tensor, noise: Tensor) -> Tensor:
        """Features of the photo itself, which every stage gets."""
        seen = torch.ones_like(noise) if observed.seen is None else observed.seen
        seen = seen if clear is None else seen * clear
        clipped = keep_above(blurred.amax(1, keepdim=True), CLIPPED)
        maps = (4 * observed.kernel_error, 2 * (1 - seen), (noise / 0.01).log())
        sized = [
            F.interpolate(plane, spatial_shape(blurred), mode="bilinear").expand_as(clipped) for plane in maps
        ]
        facts = torch.cat([*sized, 2 * clipped], 1).contiguous(memory_format=torch.channels_last)
        return self.read_photo(self.fine(blurred / (4 * noise)).energies).add_(
            self.read_facts(facts), alpha=0.3
        )


def with_lamps(scene: Tensor, lights: Lights) -> Tensor:
    lamps = lights.lamps.sigmoid()
    lamps = lamps if scene.shape[1] == 3 else lamps.mean(1, keepdim=True)
    return torch.addcmul(scene, lamps, (1 - scene).relu())


def _block_means(folded: Tensor) -> Tensor:
    """As a convolution, which keeps the channels last in memory."""
    return F.conv2d(folded, _blocks(folded.shape[1] // 4, folded) / 4)


def _each_pixel_of_block(colours: Tensor) -> Tensor:
    return F.conv2d(colours, _blocks(3, colours).transpose(0, 1))


def _blocks(count: int, like: Tensor) -> Tensor:
    return torch.eye(count, device=like.device, dtype=like.dtype).repeat_interleave(4, 1)[..., None, None]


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
