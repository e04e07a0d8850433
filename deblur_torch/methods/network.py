"""`method=network`: any module from a blurred image to a sharp one."""

import re
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..config.checks import require_count
from ..nonblind.tiling import Window, in_tiles
from ..ops.convolution import check_images
from ..ops.fourier import spatial_shape
from ..ops.kernels import delta_kernel
from ..ops.operator import widened
from ..pipeline.problem import Estimate, Problem
from ..priors.denoisers import first_weight, in_channels
from ..progress import Callback
from ..randomness import evaluating
from .estimator import KernelEstimator

_SHAPE_ERROR = re.compile(r"must match|expected input|divisible|invalid for input|cannot be multiplied")


class NetworkMethod(KernelEstimator):
    """A method that restores the picture itself, and finds no kernel. Calling it gives the pictures.

    `build_method("network", ...)` makes one, and also reads checkpoints.

    Parameters
    ----------
    network : Module
        From images (B, C, H, W) to images of that shape, from 0 to 1. Of a list of answers, the first of full
        size counts. It gets its input in the type and on the device of its weights.
    tile_size, overlap : int
        Longer images go in tiles, which are cross-faded where they overlap.
    multiple : int
        Tiles are padded to sides that this divides.
    channels : 1, 3 or None
        What the network takes; None reads it from the first convolution. A colour network gets three copies
        of a grey image, and a grey network each channel alone.
    seed : int
        For a network that draws random numbers.
    differentiable : bool
        Let gradients through, and leave the network in its own mode while they are on.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.methods import NetworkMethod
    >>> NetworkMethod(torch.nn.Conv2d(3, 3, 3, padding=1), tile_size=64)(torch.rand(2, 1, 50, 150)).shape
    torch.Size([2, 1, 50, 150])
    """

    finds_kernel = False

    def __init__(
        self,
        network: nn.Module,
        tile_size: int = 1680,
        overlap: int = 128,
        multiple: int = 1,
        channels: int | None = None,
        seed: int = 0,
        differentiable: bool = False,
    ) -> None:
        super().__init__(seed=seed, differentiable=differentiable)
        if not callable(network) or isinstance(network, type):
            raise TypeError(f"network must be a built module or a function, got {network!r}")
        require_count(32, tile_size=tile_size)
        require_count(0, overlap=overlap)
        require_count(multiple=multiple)
        if channels not in (None, 1, 3):
            raise ValueError(f"channels must be 1, 3 or null, got {channels!r}")
        if differentiable not in (True, False):
            raise ValueError(f"differentiable must be true or false, got {differentiable!r}")
        self.network, self.channels = network, channels or _first_channels(network)
        self.tile_size, self.overlap, self.multiple = tile_size, overlap, multiple

    def forward(
        self, image: Tensor, reference: Tensor | None = None, callback: Callback | None = None
    ) -> Tensor:
        """The restored images (B, C, H, W)."""
        check_images(image)
        learns = self.differentiable and torch.is_grad_enabled()
        weight = first_weight(self.network)
        device = image.device if weight is None else weight.device
        with torch.set_grad_enabled(learns), nullcontext() if learns else evaluating(self, self.seed, device):
            sharp = self._in_tiles(widened(image), callback)
        if not learns and not sharp.isfinite().all():
            raise ValueError("the network's picture has values that are NaN or infinite")
        return sharp

    def fit(self, problem: Problem) -> Estimate:
        """The pictures, beside a kernel of one pixel."""
        notes = () if self.kernel_size is None else ("kernel_size has no effect on a network",)
        sharp = self(problem.image, None, problem.callback)
        return Estimate(delta_kernel(1, sharp), warnings=notes, image=sharp)

    def _in_tiles(self, image: Tensor, callback: Callback | None) -> Tensor:
        def restore(window: Window) -> Tensor:
            no_noise = image.new_zeros(())
            return in_channels(lambda tile, _: self._restore(tile), self.channels, image[window], no_noise)

        overlap = min(self.overlap, self.tile_size // 4)
        return in_tiles(restore, image, self.tile_size, (overlap, overlap), callback)

    def _restore(self, tile: Tensor) -> Tensor:
        (height, width), weight = spatial_shape(tile), first_weight(self.network)
        margins = (0, -width % self.multiple, 0, -height % self.multiple)
        # Always a copy, since a network may change its input.
        padded = F.pad(tile, margins, "reflect" if self.multiple <= min(height, width) else "replicate")
        padded = padded if weight is None else padded.to(weight)
        try:
            answer = self.network(padded)
        except RuntimeError as error:
            if not _SHAPE_ERROR.search(str(error)):
                raise
            raise ValueError(
                f"the network fails on an input of {tuple(padded.shape)}, which the method's multiple= or"
                f" channels= may mend: {str(error).splitlines()[0]}"
            ) from error
        return full_size_picture(answer, padded)[..., :height, :width].to(tile)


def full_size_picture(answer: Any, image: Tensor) -> Tensor:
    """Networks of several stages or scales answer with a list."""
    parts = list(answer) if isinstance(answer, list | tuple) else [answer]
    for part in parts:
        if isinstance(part, Tensor) and part.shape == image.shape:
            return part
    found = ", ".join(
        str(tuple(part.shape)) if isinstance(part, Tensor) else repr(type(part)) for part in parts
    )
    raise ValueError(
        f"the network must answer {tuple(image.shape)} with a picture of that shape, got {found}"
    )


def _first_channels(network: object) -> int | None:
    layers = network.modules() if isinstance(network, nn.Module) else ()
    first = next((layer for layer in layers if isinstance(layer, nn.Conv2d)), None)
    return first.in_channels if first is not None and first.in_channels in (1, 3) else None
