"""A small network that looks at what a kernel makes of a photo, and says how good that is."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..ops.blur import UniformBlur
from ..ops.borders import Canvas
from ..ops.filters import TentGrid
from ..ops.fourier import gradient_power, spatial_shape
from ..ops.noise import LEAST_NOISE, block_grain, estimate_noise
from ..ops.spots import spread
from .networks import Residual

CELL = 16  # pixels; the maps have one value for each square of this side
_WIENER_WEIGHTS = (0.005, 0.05)  # on gradients: one result rings, and the other stays soft
_SURROUNDINGS = 40  # pixels; contrast is evened out over this radius
_DECIBEL = 10 / math.log(10)


@dataclass(frozen=True)
class Opinion:
    """Maps (B, 1, h, w) over a photo's cells."""

    loss: Tensor  # the logarithm of the photo's squared error against the sharp image
    gain: Tensor  # in dB, from deconvolving with the kernel
    kernel_error: Tensor  # from 0, exact, to 1, useless
    softness: Tensor  # the logarithm of 0.5 + the true blur's `spread`
    tone_curve: Tensor  # the log-odds that the blur acted before a tone curve
    trust: Tensor  # the logarithm of the cell's say in the means of the last three

    def total_gain(self) -> Tensor:
        """(B,): in dB, over the whole photo."""
        before, after = (part.flatten(1).logsumexp(1) for part in (self.loss, self.loss - self.gain / _DECIBEL))
        return _DECIBEL * (before - after)

    def mean(self, values: Tensor) -> Tensor:
        """(B,): of one of the maps, over the cells that have something to show."""
        return (values.flatten(1) * self.trust.flatten(1).softmax(1)).sum(1)


class NoiseMeter(nn.Module):
    """The white noise that would harm a deconvolution as much as a photo's real noise and compression do.

    JPEG and denoising empty the highest frequencies, where white noise is measured. They leave traces
    across the edges of their blocks and at half the size, from which a fitted model tells the rest.
    """

    def __init__(self) -> None:
        super().__init__()
        self.excess = nn.Sequential(nn.Linear(11, 32), nn.SiLU(), nn.Linear(32, 32), nn.SiLU(), nn.Linear(32, 1))

    def forward(self, grey: Tensor) -> Tensor:
        """(B, 1, 1, 1), from (B, 1, H, W)."""
        white, half = estimate_noise(grey), F.avg_pool2d(grey, 2, ceil_mode=True)
        traces = [block_grain(grey), block_grain(grey[..., 4:, 4:]), block_grain(half), estimate_noise(half)[:, 0, 0]]
        ratios = (torch.cat(traces, 1).clamp_min(0.3 * LEAST_NOISE) / white[:, 0, 0]).log()
        signs = torch.cat([ratios, (white[:, 0, 0] / 0.004).log()], 1)
        return white * F.softplus(self.excess(signs), beta=4).exp()[..., None, None]


class JudgeNetwork(nn.Module):
    """A wrong kernel leaves ringing and double edges in a Wiener restoration, and blur in its residual.

    It is fitted on trails of up to 32 px, so a longer blur is judged on a reduced photo.
    """

    def __init__(self) -> None:
        super().__init__()
        self.noise = NoiseMeter()
        self.enter = nn.Conv2d(5, 24, 4, 2, 1)
        self.context = nn.Conv2d(4, 24, 1)
        self.body = nn.Sequential(
            *(nn.SiLU(), nn.Conv2d(24, 40, 3, 2, 1), Residual(40)),
            *(nn.SiLU(), nn.Conv2d(40, 64, 3, 2, 1), Residual(64)),
            *(nn.SiLU(), nn.Conv2d(64, 80, 2, 2), Residual(80)),
            nn.SiLU(),
        )
        self.heads = nn.Linear(80, 6)

    def forward(self, grey: Tensor, kernel: Tensor, restored: Tensor | None = None) -> Opinion:
        """On `grey` (B or 1, 1, H, W) under `kernel` (B, s, s), whose `restorations` may be given."""
        ringing, soft, residual = (restorations(grey, kernel) if restored is None else restored).split(1, 1)
        local = TentGrid(grey, _SURROUNDINGS, CELL // 2)
        detail = grey - local.spread(local.means(grey))
        contrast = local.spread(local.means(detail.square()) + 0.006**2).sqrt()
        views = [detail.expand_as(soft), ringing - soft, soft - grey, 6 * residual, 4 * _fine(grey).expand_as(soft)]
        features = self.enter(_whole_cells(torch.cat(views, 1) / contrast))
        level, strength = (F.avg_pool2d(_whole_cells(plane), 2) for plane in (grey, contrast.log()))
        facts = [2 * level - 1, 8 * (level - 0.85).relu(), strength + 3, (spread(kernel) + 0.5).log().view(-1, 1, 1, 1) - 1]
        features = features + self.context(torch.cat(torch.broadcast_tensors(*facts), 1))
        maps = self.heads(self.body(features).movedim(1, -1)).movedim(-1, 1)
        loss, gain, kernel_error, softness, tone_curve, trust = maps.split(1, 1)
        strength = F.avg_pool2d(strength, CELL // 2)
        return Opinion(loss + 2 * strength - 1, 3 * gain, kernel_error.sigmoid(), softness + 1, tone_curve, trust + strength)


def restorations(grey: Tensor, kernel: Tensor) -> Tensor:
    """(B, 3, H, W): a ringing Wiener result, a soft one, and what the soft one leaves unexplained."""
    canvas = Canvas.around(grey, (kernel.shape[-1] + 8,) * 2)
    blur, spectrum = UniformBlur(kernel, canvas), torch.fft.rfft2(canvas.wrap(grey))
    slopes = gradient_power(canvas.shape, grey)
    ringing, soft = (blur.power + weight * slopes for weight in _WIENER_WEIGHTS)
    filters = [blur.transfer.conj() / ringing, blur.transfer.conj() / soft, 1 - blur.power / soft]
    return canvas.crop(torch.fft.irfft2(spectrum * torch.cat(filters, 1), s=canvas.shape))


def _fine(grey: Tensor) -> Tensor:
    return grey - F.avg_pool2d(F.pad(grey, (1,) * 4, mode="replicate"), 3, 1)


def _whole_cells(image: Tensor) -> Tensor:
    height, width = spatial_shape(image)
    return F.pad(image, (0, -width % CELL, 0, -height % CELL), mode="replicate")
