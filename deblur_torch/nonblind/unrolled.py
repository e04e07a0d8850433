"""Fourier solves that alternate with small networks, after Kruse, Rother and Schmidt 2017."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..networks.solver import FINE_FILTERS, STRIDE, FilterBank, SignedPath, StageNetwork, writable
from ..ops.blur import BlurOperator
from ..ops.clipping import CLIPPED, one_sided, saturated
from ..ops.filling import filled
from ..ops.filters import keep_above
from ..ops.fourier import spatial_shape
from ..ops.groups import read_if_free
from ..ops.tone import from_light, to_light
from .iterative import CG_ITERATIONS, regularised_inverse
from .lights import Lights, LightsNetwork, has_clipped_lines

# Each stage's weights on gradients and on values, and the noise level of its denoiser; at 1% noise.
_START_SCHEDULE = ((4e-3, 2e-4, 0.07), (2e-3, 0.015, 0.055), (2e-3, 0.035, 0.04), (2e-3, 0.08, 0.028))
_WIDTHS = (32, 48, 64)
_USUAL_ENERGY = 0.03  # ‖k‖² of a trail of about 20 px
_MIN_COVERED, _COVERED_FADE = 0.8, 0.15  # shares of a kernel's mass
_NEVER = 100.0  # log-odds
_BRIGHTEST = 6.0  # under a usual tone curve, 50 times white


@dataclass(frozen=True)
class Observation:
    """A blurred image on a periodic canvas, and all that is known about it."""

    image: Tensor  # (B, 1 or 3, H, W), with a first guess in the margin
    seen: Tensor | None  # (B or 1, 1, H, W): 1 on the known pixels; None if all are
    blur: BlurOperator
    noise: Tensor  # (B, 1, 1, 1), in the mean of the channels
    kernel_error: Tensor  # (B, 1, 1, 1), or a map of any size over the canvas; 0 is exact and 1 useless
    gamma: Tensor | None = None  # (B, 1, 1, 1): the tone curve under which the blur acted, if any
    half_blur: BlurOperator | None = (
        None  # on a canvas of half the size; without it, no lights are looked for
    )
    is_exact: bool = False  # whether `kernel_error` is 0 throughout
    cg_iterations: int = CG_ITERATIONS  # in each solve, for a blur with no closed form

    def residual(self, latent: Tensor) -> Tensor:
        """y − K x, through the tone curve and the clipping."""
        if self.gamma is None:
            reblurred = self.blur(latent)
        else:
            reblurred = from_light(self.blur(to_light(latent.clamp_max(_BRIGHTEST), self.gamma)), self.gamma)
        return one_sided(self.image - reblurred, saturated(self.image)).clamp(-1, 1)


class Stages(nn.Module):
    """Each stage deconvolves the residual, adds it to the image, and denoises that with a small U-Net.

    The networks never see the kernel, so one set of weights serves any blur. The noise, the kernel's
    error and its energy set the solves' weights and the denoisers' levels.
    """

    first_guess: Tensor

    def __init__(self, signed: bool = True) -> None:
        super().__init__()
        self.fine, self.wide = FilterBank.fine(), FilterBank.wide()
        self.read_photo, self.read_facts = (nn.Conv2d(count, _WIDTHS[0], 1) for count in (FINE_FILTERS, 4))
        self.stages = nn.ModuleList(StageNetwork(_WIDTHS) for _ in _START_SCHEDULE)
        self.schedule = _perceptron(2, 3 * len(_START_SCHEDULE))
        self.register_buffer("first_guess", torch.tensor(_START_SCHEDULE).log(), persistent=False)
        self.signed = nn.ModuleList(SignedPath(_WIDTHS[0]) for _ in _START_SCHEDULE) if signed else None
        self.by_energy = _perceptron(3, 3 * len(_START_SCHEDULE) + _WIDTHS[0]) if signed else None

    def restore(self, observed: Observation, clear: Tensor | None, border_iterations: int) -> Tensor:
        """`clear` is 0 on the trails of lights, where the image has been inpainted."""
        image, seen, noise = observed.image, observed.seen, observed.noise.clamp(5e-4, 0.2)
        schedule, bias = self._schedule(observed, noise)
        channels = 3 if self.signed is None else image.shape[1]  # version 1 takes grey as three colours
        blurred, steps = _fold(image, channels), (border_iterations, observed.cg_iterations)
        memory = context = self._context(observed, clear, blurred, noise).add_(bias)
        latent, folded = image, blurred
        for index, (on_gradients, on_values, sigma) in enumerate(schedule):
            residual = observed.residual(latent)
            if clear is not None and index:
                residual = residual * clear
            if seen is not None and index:
                residual = residual * seen
            step = regularised_inverse(observed.blur, residual, seen, on_gradients, on_values, *steps)
            step = _fold(step, channels)
            folded, memory = self._denoised(index, folded + step, step, blurred, sigma, memory)
            latent, memory = _unfold(folded, image), writable(memory).add_(context)
        return latent

    def _denoised(
        self,
        index: int,
        proposal: Tensor,
        step: Tensor,
        blurred: Tensor,
        sigma: Tensor,
        memory: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """Learned denoising at noise level `sigma`, with a gate on the data `step` to suppress ringing."""
        scaled, change = proposal / (2 * sigma), proposal - blurred
        grey = proposal.shape[1] == 4
        guides = F.softsign(torch.cat([_block_means(step), _block_means(change)], 1) / (2 * sigma)) * 3
        responses, signed = self.fine(scaled), None if self.signed is None else self.signed[index]
        signs = signed.features(responses) if isinstance(signed, SignedPath) else None
        fine, wide, gates, memory = self.stages[index](responses, self.wide(scaled), guides, memory, signs)
        shades, (on_step, on_change) = gates[:, :3], (0.1 * gates[:, 3:]).tanh().split(1, 1)
        noise = self.fine.merge(fine, grey).add_(self.wide.merge(wide, grey))
        noise = noise.sub_(shades.mean(1, keepdim=True) if grey else _each_pixel_of_block(shades), alpha=0.05)
        if isinstance(signed, SignedPath):
            noise = noise.add_(signed.change(memory, grey))
        kept = proposal.addcmul(sigma, noise, value=-2)
        return kept.addcmul_(on_step, step).addcmul_(on_change, change), memory

    def _schedule(self, observed: Observation, noise: Tensor) -> tuple[Tensor, Tensor | float]:
        """(stages, 3, B, 1, 1, 1): the entries of `_START_SCHEDULE`; and a bias on the context."""
        kernel_error = observed.kernel_error.mean((2, 3), keepdim=True)
        log_noise = (torch.hypot(noise, 0.03 * kernel_error) / 0.01).log().flatten(1)
        facts = torch.cat([(noise.flatten(1) / 0.01).log(), 4 * kernel_error.flatten(1) - 1], 1)
        changes, bias = self.schedule(facts), 0.0
        if self.by_energy is not None:
            energy = (observed.blur.power.flatten(1).mean(1, keepdim=True) / _USUAL_ENERGY).log()
            answers = self.by_energy(torch.cat([facts, energy.clamp(-3, 3).expand_as(log_noise)], 1))
            changes, bias = changes + answers[:, _WIDTHS[0] :], 0.3 * answers[:, : _WIDTHS[0], None, None]
        powers = torch.stack([1.5 * log_noise, 0.8 * log_noise, 0.6 * log_noise], 2)
        logs = self.first_guess + powers + 0.5 * changes.unflatten(1, (-1, 3))
        return logs.exp().permute(1, 2, 0)[..., None, None, None], bias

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


def _perceptron(inputs: int, outputs: int) -> nn.Module:
    """With one hidden layer, and an output that starts at zero."""
    last = nn.Linear(16, outputs)
    for values in last.parameters():
        nn.init.zeros_(values)
    return nn.Sequential(nn.Linear(inputs, 16), nn.Tanh(), last)


class UnrolledNetwork(Stages):
    """Stages for a blur that may be wrong, others for an `exact` one, and a network that finds `lights`.

    Exact and estimated kernels use separate weights: with shared ones, strong edges stay soft.
    The trails of clipped lights count as unknown pixels, and the lights are put back as points.

    `version` 1 is the network of the first weights format: one set of stages, with no `signed` paths.
    """

    version = 2

    def __init__(self, version: int = 2) -> None:
        super().__init__(signed=version > 1)
        self.version = version
        self.lights = LightsNetwork() if version > 1 else None
        self.exact = Stages() if version > 1 else None

    def forward(self, observed: Observation, border_iterations: int) -> Tensor:
        restore = (self.exact if observed.is_exact and self.exact is not None else self).restore
        lights = self.find_lights(observed)
        if lights is None:
            return restore(observed, None, border_iterations)
        clear = 1 - lights.trails.sigmoid()
        scene = restore(replace(observed, image=filled(observed.image, clear)), clear, border_iterations)
        return with_lamps(scene, lights, observed)

    def find_lights(self, observed: Observation) -> Lights | None:
        if self.lights is None or observed.half_blur is None:
            return None
        image = observed.image
        seen = torch.ones_like(image[:1, :1]) if observed.seen is None else observed.seen
        gamma = torch.ones_like(observed.noise) if observed.gamma is None else observed.gamma
        # Under an exact blur only a clipped trail breaks the model.
        is_lit = has_clipped_lines(image) if observed.is_exact else torch.ones_like(gamma)
        if not read_if_free(is_lit.amax(), 1):
            return None
        lights = self.lights(image, seen, observed.half_blur, observed.kernel_error, gamma)
        return Lights(*(odds - _NEVER * (1 - is_lit) for odds in lights))

    def upgraded(self, state: dict[str, Tensor]) -> dict[str, Tensor]:
        """A `state` of any version, for this network. Both sets of stages start from version 1's."""
        copies = {f"exact.{name}": values for name, values in state.items()}
        return {name: state.get(name, copies.get(name, fresh)) for name, fresh in self.state_dict().items()}


def with_lamps(scene: Tensor, lights: Lights, observed: Observation) -> Tensor:
    """A point whose whole blur falls on clipped pixels stays as bright as the photo, as in a lit sign.

    The network gives such a point a middling chance, since it may be a gap between lights, and so a grey.
    """
    lamps = lights.lamps.sigmoid()
    lamps = lamps if scene.shape[1] == 3 else lamps.mean(1, keepdim=True)
    clipped = keep_above(observed.image, CLIPPED)
    covered = ((observed.blur.adjoint(clipped) - _MIN_COVERED) / _COVERED_FADE).clamp(0, 1)
    lit = torch.lerp(scene, scene.maximum(observed.image), covered * clipped)
    return torch.addcmul(lit, lamps, (1 - lit).relu())


def _block_means(folded: Tensor) -> Tensor:
    """In three colours. As a convolution, which keeps the channels last in memory."""
    return F.conv2d(folded, _blocks(folded.shape[1] // 4, folded).expand(3, -1, -1, -1) / 4)


def _each_pixel_of_block(colours: Tensor) -> Tensor:
    return F.conv2d(colours, _blocks(3, colours).transpose(0, 1))


def _blocks(count: int, like: Tensor) -> Tensor:
    return torch.eye(count, device=like.device, dtype=like.dtype).repeat_interleave(4, 1)[..., None, None]


def _fold(image: Tensor, channels: int) -> Tensor:
    """At half the size, with sides that the U-Net can halve twice more."""
    height, width = spatial_shape(image)
    if height % STRIDE or width % STRIDE:
        image = F.pad(image, (0, -width % STRIDE, 0, -height % STRIDE), mode="replicate")
    folded = F.pixel_unshuffle(image.expand(-1, channels, -1, -1), 2)
    return folded.contiguous(memory_format=torch.channels_last)


def _unfold(folded: Tensor, like: Tensor) -> Tensor:
    image = F.pixel_shuffle(folded.contiguous(), 2)[..., : like.shape[-2], : like.shape[-1]]
    return image if image.shape[1] == like.shape[1] else image.mean(1, keepdim=True)
