"""Making a photo periodic, so that Fourier solvers do not ring at its borders."""

import math
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from .convolution import Convolution, kernels_for
from .fourier import Shape, fast_size, power, spatial_shape
from .operator import Operator


@dataclass(frozen=True)
class Canvas:
    """A periodic grid of a fast FFT size with an image in its middle, so that Fourier solves do not ring.

    Attributes
    ----------
    inner, shape : (int, int)
        The height and width of the image, and of the grid.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.ops import Canvas
    >>> image = torch.rand(1, 1, 30, 50)
    >>> canvas = Canvas.around(image, margin=(9, 9))
    >>> canvas.shape, torch.equal(canvas.crop(canvas.wrap(image)), image)
    ((40, 60), True)
    """

    inner: Shape
    shape: Shape
    _blends: dict[Any, tuple[Tensor, Tensor]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @classmethod
    def around(cls, image: Tensor, margin: Shape) -> "Canvas":
        """A canvas that puts at least `margin` pixels between opposite edges of the image."""
        inner = spatial_shape(image)
        return cls(inner, (fast_size(inner[0] + margin[0]), fast_size(inner[1] + margin[1])))

    @property
    def margins(self) -> tuple[int, int, int, int]:
        """Left, right, top, bottom."""
        rows, columns = self.shape[0] - self.inner[0], self.shape[1] - self.inner[1]
        return columns // 2, columns - columns // 2, rows // 2, rows - rows // 2

    def wrap(self, image: Tensor) -> Tensor:
        """Fill the margin with a smooth blend from each edge to the opposite one."""
        left, right, top, bottom = self.margins
        across, down = self._blends_like(image)
        return _bridge(_bridge(image, left, right, across, -1), top, bottom, down, -2)

    def _blends_like(self, image: Tensor) -> tuple[Tensor, Tensor]:
        def make() -> tuple[Tensor, Tensor]:
            rows, columns = (self.shape[dim] - self.inner[dim] for dim in (0, 1))
            return raised_cosine(columns, image), raised_cosine(rows, image)[:, None]

        if torch.compiler.is_compiling():  # it cannot trace the question about inference mode
            return make()
        kind = image.device, image.dtype, torch.is_inference_mode_enabled()
        if kind not in self._blends:
            self._blends[kind] = make()
        return self._blends[kind]

    def wrap_adjoint(self, padded: Tensor) -> Tensor:
        left, right, top, bottom = self.margins
        return _bridge_adjoint(_bridge_adjoint(padded.mT, top, bottom).mT, left, right)

    def embed(self, image: Tensor) -> Tensor:
        """Fill the margin with zeros: the adjoint of `crop`."""
        return F.pad(image, self.margins)

    def crop(self, padded: Tensor) -> Tensor:
        left, _, top, _ = self.margins
        return padded[..., top : top + self.inner[0], left : left + self.inner[1]]


def _bridge(image: Tensor, before: int, after: int, blend: Tensor, dim: int) -> Tensor:
    gap = torch.lerp(image.narrow(dim, -1, 1), image.narrow(dim, 0, 1), blend)
    return torch.cat([gap.narrow(dim, after, before), image, gap.narrow(dim, 0, after)], dim)


def _bridge_adjoint(padded: Tensor, before: int, after: int) -> Tensor:
    head, image, tail = padded.split([before, padded.shape[-1] - before - after, after], -1)
    gap, blend = torch.cat([tail, head], -1), raised_cosine(before + after, padded)
    image = image.clone()
    image[..., 0] += (gap * blend).sum(-1)
    image[..., -1] += (gap * (1 - blend)).sum(-1)
    return image


def raised_cosine(length: int, like: Tensor) -> Tensor:
    """A smooth rise from 0 to 1 that sums to 1 with its own mirror image."""
    position = torch.linspace(0.5, length - 0.5, length, device=like.device, dtype=like.dtype)
    return torch.sin(position * (math.pi / 2 / max(length, 1))).square()


def border_window(image: Tensor, width: int) -> Tensor:
    """An (H, W) window that is 1 inside and falls to 0 over `width` pixels at each border."""

    def profile(length: int) -> Tensor:
        rise = raised_cosine(min(width, length // 2), image)
        return torch.cat([rise, image.new_ones(length - 2 * len(rise)), rise.flip(0)])

    return profile(image.shape[-2])[:, None] * profile(image.shape[-1])


class EdgeTaper(Operator):
    r"""Fade an image's borders into its circular blur: :math:`w x + (1 - w)\, k \circledast x`.

    The window w follows the kernel's autocorrelation, as in MATLAB's ``edgetaper``, so pixels a kernel's
    width from every border are unchanged. It takes images (B, C, H, W) and a kernel as `Convolution` does.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.ops import EdgeTaper
    >>> image = torch.rand(1, 1, 20, 20)
    >>> tapered = EdgeTaper()(image, torch.ones(3, 3) / 9)
    >>> torch.allclose(tapered[..., 3:-3, 3:-3], image[..., 3:-3, 3:-3], atol=1e-6)
    True
    """

    def __init__(self) -> None:
        super().__init__()
        self.blur = Convolution("circular")

    def forward(self, image: Tensor, kernel: Tensor) -> Tensor:
        return torch.lerp(self.blur(image, kernel), image, _untapered_share(image, kernel))

    def adjoint(self, tapered: Tensor, kernel: Tensor) -> Tensor:
        kept = _untapered_share(tapered, kernel) * tapered
        return kept + self.blur.adjoint(tapered - kept, kernel)


def _untapered_share(image: Tensor, kernel: Tensor) -> Tensor:
    def profile(projection: Tensor, length: int) -> Tensor:
        taps = projection.shape[-1]
        lags = torch.fft.irfft(power(torch.fft.rfft(projection, n=2 * taps)), n=2 * taps)[..., :taps]
        rise = F.pad(1 - lags / lags[..., :1], (0, length - taps), value=1.0)
        return rise * rise.flip(-1)

    kernels = kernels_for(image, kernel)
    rows, columns = profile(kernels.sum(-1), image.shape[-2]), profile(kernels.sum(-2), image.shape[-1])
    return rows[..., None] * columns[..., None, :]
