"""The learned image step: sharp gradients, and a confidence weight for each pixel."""

import torch
from torch import Tensor, nn

from ...networks.estimator import EstimatorNetwork, compressed
from ...networks.solver import in_type_of
from ...ops.blur import UniformBlur
from ...ops.derivatives import gradient, gradient_adjoint
from ...ops.fourier import power, transfer_function
from ...ops.wiener import WienerSystem
from ..coarse_to_fine import Edges, State
from ..pyramid import Level

_WIENER_WEIGHTS = (0.003, 0.05)  # on gradients: weak and strong regularisation
_USUAL_ENERGY = 0.04  # ‖k‖² of a trail of about 15 px, for which those weights hold
_MIN_SLOPE = 1e-3  # about a quarter of an 8-bit step
_NEAR_WHITE = 0.9
_LATENT_WEIGHT = 0.3  # of the predicted gradients against the photo, in the latent image


class LearnedEdges(nn.Module):
    """Predict the sharp image's gradients from two Wiener results under the kernel so far.

    A U-Net reads those, the photo's own gradients, its brightness and where it is clipped. It also gives each
    pixel a weight in the kernel's fit. `LearnedFit` takes both from ``state.edges``. Any other kernel step
    gets the latent image that fits the photo and those gradients best.

    Parameters
    ----------
    network : EstimatorNetwork
        As ``task=train model=estimator`` writes it.
    """

    learnable = ("network",)

    def __init__(self, network: EstimatorNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, level: Level, state: State) -> Tensor:
        state.edges = self.edges(level, state.kernel)
        pull = gradient_adjoint(*level.canvas.embed(state.edges.sharp).split(1, 1))
        system = WienerSystem(
            level.spectrum, UniformBlur(state.kernel, level.canvas), level.canvas, level.gradient_power
        )
        state.on_canvas = system(_LATENT_WEIGHT, pull)
        return level.canvas.crop(state.on_canvas)

    def edges(self, level: Level, kernel: Tensor) -> Edges:
        """For `kernel` (B, s, s) at the level's scale."""
        return self.predict(level, kernel)[0]

    def predict(self, level: Level, kernel: Tensor, restored: Tensor | None = None) -> tuple[Edges, Tensor]:
        """The edges, and the estimate (B, 2, h, w) of all the sharp gradients that they are chosen from.

        `restored` are the `wiener_gradients`, if the caller has them.
        """
        energy = kernel.square().sum((1, 2), keepdim=True)[:, None]
        restored = wiener_gradients(level, kernel) if restored is None else restored
        # Everything is in units of the mean slope, so that exposure and contrast do not matter.
        unit = 2 * restored[:, 1::2].abs().mean((1, 2, 3), keepdim=True) + _MIN_SLOPE
        blurred = level.once(blurred_gradients) / unit
        restored = restored / unit
        strength = (restored[:, 1:2].square() + restored[:, 3:].square() + 1e-3).sqrt()
        covered = coverage(level, kernel)
        planes = [
            compressed(restored),
            compressed(blurred),
            strength.log1p(),
            level.once(_tones),
            covered - 1,
        ]
        facts = torch.cat([unit, energy], 1).flatten(1).log() / 2 + 1.5
        outputs = in_type_of(self.network.edges, unit)(torch.cat(planes, 1), facts)
        correction, added, gate, weight, gain = outputs.split([2, 2, 1, 1, 1], 1)
        reach = 1 + strength
        predicted = torch.addcmul(torch.lerp(restored[:, ::2], restored[:, 1::2], 0.6), correction, reach)
        # With outputs of zero this is a soft threshold on a blend of the two results.
        kept = torch.sigmoid(3 * gate + 1.5 * strength.log() - 0.7)
        sharp = torch.addcmul(0.5 * added * reach, predicted, kept, value=1.4)
        # Only the weights' ratios matter, so their logits are centred, and cannot all saturate.
        weight = (3 * (weight - weight.mean((2, 3), keepdim=True))).sigmoid() * covered
        # The gain can undo a tone curve locally: the blur acted on light, not on the photo's values.
        return Edges(sharp * unit, blurred * (2 * unit * gain.sigmoid()), weight), predicted * unit


def blurred_gradients(level: Level) -> Tensor:
    """(B, 2, h, w)."""
    return level.canvas.crop(torch.cat(gradient(level.padded), 1))


def coverage(level: Level, kernel: Tensor) -> Tensor:
    """(B, 1, h, w): 1 where all of a pixel's blur came from inside the window, falling quickly outside."""
    down, across = level.once(_sources_inside)
    rows, columns = (kernel.sum(-1) @ down).pow(4), (kernel.sum(-2) @ across).pow(4)
    return level.where_known(rows[:, None, :, None] * columns[:, None, None, :])


def _sources_inside(level: Level) -> list[Tensor]:
    """(s, h) and (s, w): whether each tap takes its light, and a gradient there, from inside the window."""
    size, like = level.kernel_size, level.blurred
    taps = torch.arange(size, device=like.device)[:, None] - size // 2
    masks = []
    for inner, whole in zip(level.canvas.inner, level.canvas.shape, strict=True):
        source = torch.arange(inner, device=like.device) - taps
        masks.append((((source >= 1) & (source < inner - 2)) | (inner == whole)).to(like.dtype))
    return masks


def _tones(level: Level) -> Tensor:
    """(B, 2, h, w): the brightness, and how near it is to clipping."""
    values = level.blurred.clamp(0, 1)
    return torch.cat([2 * values - 1, ((values - _NEAR_WHITE) / (1 - _NEAR_WHITE)).clamp_min(0)], 1)


def wiener_gradients(level: Level, kernel: Tensor) -> Tensor:
    """(B, 4, h, w): ∂y of the weakly and the strongly regularised result, then ∂x."""
    transfer = transfer_function(kernel[:, None], level.canvas.shape)
    energy = kernel.square().sum((1, 2), keepdim=True)[:, None]
    scale = (energy / _USUAL_ENERGY).sqrt().clamp_max(2)  # a long trail passes less of every frequency
    denominator = torch.addcmul(power(transfer), scale, level.once(_regularisers))
    images = torch.fft.irfft2(
        level.spectrum * transfer.conj() * denominator.reciprocal(), s=level.canvas.shape
    )
    return torch.cat([level.canvas.crop(slopes) for slopes in gradient(images)], 1)


def _regularisers(level: Level) -> Tensor:
    return torch.stack([weight * level.gradient_power for weight in _WIENER_WEIGHTS])
