"""Operators for blur that differs at every pixel, on a periodic canvas."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import product

import torch
from torch import Tensor
from torch.nn import functional as F

from .blur import mean_power
from .borders import Canvas
from .fourier import spatial_shape, transfer_function
from .groups import chunk_length, upload
from .kernels import pad_to, trim
from .operator import Operator, recomputed

Linear = Callable[[Tensor], Tensor]

_SPACINGS = (17, 33, 65, 129, 257)
_MIN_CELLS = 9  # along the shorter side, in a grid of measured kernels


def impulse_responses(adjoint: Linear, like: Tensor, size: int) -> Tensor:
    """(B, rows, columns, size, size): an operator's kernels, `size` pixels apart on images `like` this."""
    grid = [side // size for side in spatial_shape(like)]
    top, left = (side % size // 2 for side in spatial_shape(like))
    window = (..., slice(top, top + grid[0] * size), slice(left, left + grid[1] * size))
    comb = torch.zeros_like(like)
    comb[window][..., size // 2 :: size, size // 2 :: size] = 1
    responses = adjoint(comb).mean(1)[window].unflatten(2, (-1, size)).unflatten(1, (-1, size))
    return responses.transpose(2, 3).flip(-2, -1)


def measured_kernels(forward: Linear, adjoint: Linear, images: Tensor) -> Tensor:
    """`impulse_responses` at a spacing that separates them, for a user's operator, which is checked first."""
    with torch.no_grad():
        x, y = upload(torch.rand(2, *images.shape, generator=torch.Generator().manual_seed(0)), images.device)
        x, y = x.to(images) - 0.5, y.to(images) - 0.5
        if (blurred := forward(x)).shape != x.shape:
            raise ValueError(f"a blur must keep the shape {tuple(x.shape)}, got {tuple(blurred.shape)}")
        if (forward(x + y) - blurred - forward(y)).norm() > 0.02 * blurred.norm():
            raise ValueError("a blur's forward must be linear in the image, and this one is not")
        y = y + blurred  # so that the products are far from 0
        if not torch.isclose((blurred * y).sum(), (x * adjoint(y)).sum(), rtol=0.02):
            raise ValueError("the blur's adjoint is not the transpose of its forward: leave it to autograd")
        largest = (min(spatial_shape(images)) - 1) | 1
        for size in (min(side, largest) for side in _SPACINGS):
            kernels = impulse_responses(adjoint, images, size)
            if max(spatial_shape(_significant(kernels))) < size or size == largest:
                break
        kernels = _significant(_on_fine_grid(adjoint, images, size))
    return pad_to(kernels, (max(3, *spatial_shape(kernels)),) * 2)


def _significant(kernels: Tensor) -> Tensor:
    return trim(kernels * (kernels.abs() > 1e-4))


def _on_fine_grid(adjoint: Linear, like: Tensor, size: int) -> Tensor:
    """As `impulse_responses`, in the middles of equal cells. Interleaved combs make the grid fine."""
    shape = spatial_shape(like)
    phases = min(size, math.ceil(_MIN_CELLS / (min(shape) // size)))
    rows, columns = (
        (2 * torch.arange(count, device=like.device) + 1) * side // (2 * count)
        for side in shape
        for count in [side // size * phases]
    )
    kernels = like.new_zeros(len(like), len(rows), len(columns), size, size)
    for down, across in product((slice(start, None, phases) for start in range(phases)), repeat=2):
        places, comb = (rows[down, None], columns[across]), torch.zeros_like(like)
        comb[..., *places] = 1
        response = F.pad(adjoint(comb).mean(1), (size // 2,) * 4)
        kernels[:, down, across] = response.unfold(1, size, 1).unfold(2, size, 1)[:, *places]
    return kernels.flip(-2, -1)


class PixelwiseBlur(Operator):
    """Base of the operators that no FFT diagonalises. Their kernels fit a square of the odd side `size`."""

    like: Tensor

    def __init__(self, like: Tensor, size: int, **tensors: Tensor) -> None:
        super().__init__()
        self.size = size
        for name, value in {"like": like.detach(), **tensors}.items():
            self.register_buffer(name, value, persistent=False)

    def adjoint(self, blurred: Tensor) -> Tensor:
        raise NotImplementedError

    @cached_property
    def power(self) -> Tensor:
        shape = spatial_shape(self.like)
        return mean_power(impulse_responses(self.adjoint, self.like, min(self.size, *shape)), shape)


class FieldBlur(PixelwiseBlur):
    """Σ mixing[i] · (kernels[i] * x), or with `mask_first` Σ kernels[i] * (mixing[i] · x)."""

    transfer: Tensor
    mixing: Tensor

    def __init__(self, kernels: Tensor, mixing: Tensor, mask_first: bool = False) -> None:
        transfer, size = transfer_function(kernels, spatial_shape(mixing)), max(spatial_shape(kernels)) | 1
        super().__init__(mixing[:1, :1], size, transfer=transfer[:, :, None], mixing=mixing[:, :, None])
        self.mask_first = mask_first

    def forward(self, image: Tensor) -> Tensor:
        return recomputed(_mix_first if self.mask_first else _mix_last, image, self.transfer, self.mixing)

    def adjoint(self, blurred: Tensor) -> Tensor:
        transposed = _mix_last if self.mask_first else _mix_first
        return recomputed(transposed, blurred, self.transfer.conj(), self.mixing)


def _in_chunks(image: Tensor, transfer: Tensor, mixing: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    length = chunk_length(image, image.numel())
    return zip(transfer.split(length, 1), mixing.split(length, 1), strict=True)


def _mix_last(image: Tensor, transfer: Tensor, mixing: Tensor) -> Tensor:
    spectrum, total = torch.fft.rfft2(image)[:, None], image.new_zeros(())
    for response, weights in _in_chunks(image, transfer, mixing):
        total = total + (torch.fft.irfft2(spectrum * response, s=spatial_shape(image)) * weights).sum(1)
    return total


def _mix_first(image: Tensor, transfer: Tensor, mixing: Tensor) -> Tensor:
    total = image.new_zeros(())
    for response, weights in _in_chunks(image, transfer, mixing):
        total = total + (torch.fft.rfft2(image[:, None] * weights) * response).sum(1)
    return torch.fft.irfft2(total, s=spatial_shape(image))


def line_sample(motion: Tensor, step: int) -> tuple[Tensor, Tensor]:
    """The midpoint and weight of the `step`-th pixel of each line (B, 2, ...), counted from its centre.

    The line's other half has the opposite midpoints. Past the line's end the weight is 0.
    """
    length = (motion.square().sum(1, keepdim=True) + 1e-12).sqrt()
    start, stop = ((distance / length).clamp_max(0.5) for distance in (step, step + 1))
    return motion * ((start + stop) / 2), stop - start


class FlowBlur(PixelwiseBlur):
    """The mean of the bilinearly interpolated image along each pixel's `motion` (B, 2, H, W)."""

    sources: Tensor
    places: Tensor
    motion: Tensor

    def __init__(self, motion: Tensor, size: int) -> None:
        # The image is extended periodically and flattened, so that a tap is one offset from its pixel.
        (height, width), rim = spatial_shape(motion), size // 2 + 1
        rows, columns = (torch.arange(-rim, n + rim, device=motion.device) % n for n in (height, width))
        sources = (rows[:, None] * width + columns).flatten()
        places = torch.arange(len(sources), device=motion.device).view(len(rows), -1)[rim:-rim, rim:-rim]
        super().__init__(
            motion[:1, :1], size, sources=sources, places=places.flatten(), motion=motion.flatten(2)
        )
        self.reach, self.stride = size // 2, len(columns)

    def forward(self, image: Tensor) -> Tensor:
        extended, total = self._batched(image).index_select(2, self.sources), image.new_zeros(())
        for step in range(self.reach):
            total = total + recomputed(self._gather, extended, self.motion, step)
        return total.unflatten(2, spatial_shape(image))

    def adjoint(self, blurred: Tensor) -> Tensor:
        flat, total = self._batched(blurred), blurred.new_zeros(())
        for step in range(self.reach):
            total = total + recomputed(self._scatter, flat, self.motion, step)
        return torch.zeros_like(flat).index_add(2, self.sources, total).unflatten(2, spatial_shape(blurred))

    def _batched(self, image: Tensor) -> Tensor:
        return image.flatten(2).expand(max(len(image), len(self.motion)), -1, -1)

    def _gather(self, extended: Tensor, motion: Tensor, step: int) -> Tensor:
        total, shape = extended.new_zeros(()), (*extended.shape[:2], -1)
        for offset, weight in self._taps(motion, step):
            ahead, behind = (extended.gather(2, index.expand(shape)) for index in self._both_ways(offset))
            total = torch.addcmul(total, ahead.add_(behind), weight)
        return total

    def _scatter(self, flat: Tensor, motion: Tensor, step: int) -> Tensor:
        total = flat.new_zeros(*flat.shape[:2], len(self.sources))
        for offset, weight in self._taps(motion, step):
            share = flat * weight
            for index in self._both_ways(offset):
                total.scatter_add_(2, index.expand_as(share), share)
        return total

    def _both_ways(self, offset: Tensor) -> tuple[Tensor, Tensor]:
        return self.places + offset, self.places - offset

    def _taps(self, motion: Tensor, step: int) -> Iterator[tuple[Tensor, Tensor]]:
        """The offsets and weights of the four pixels around a `line_sample`."""
        move, weight = line_sample(motion, step)
        corner = move.detach().floor()
        (down, across), (row, column) = (move - corner).split(1, 1), corner.long().split(1, 1)
        offset = row * self.stride + column
        for shift, share in ((0, weight * (1 - down)), (self.stride, weight * down)):
            right = share * across
            yield offset + shift, share - right
            yield offset + (shift + 1), right


class FrameBlur(PixelwiseBlur):
    """A user's operator on the canvas's image, with its own boundary. The margin passes unchanged."""

    margin: Tensor

    def __init__(self, forward: Linear, adjoint: Linear, image: Tensor, canvas: Canvas, size: int) -> None:
        margin = F.pad(torch.zeros_like(image[:1, :1]), canvas.margins, value=1.0)
        super().__init__(canvas.embed(image), size, margin=margin)
        self.canvas, self.maps = canvas, (forward, adjoint)

    def forward(self, image: Tensor) -> Tensor:
        return self._inside(self.maps[0], image)

    def adjoint(self, blurred: Tensor) -> Tensor:
        return self._inside(self.maps[1], blurred)

    def _inside(self, function: Linear, padded: Tensor) -> Tensor:
        result = function(self.canvas.crop(padded).contiguous())
        return torch.addcmul(self.canvas.embed(result), self.margin, padded)
