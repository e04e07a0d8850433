"""Blur that differs at every pixel: moving subjects, and depth."""

import math
from dataclasses import dataclass, field
from typing import ClassVar, Self

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.borders import Canvas
from ..ops.fields import FieldBlur, FlowBlur, line_sample
from ..ops.fourier import Shape, spatial_shape
from ..ops.groups import upload
from ..ops.kernels import offsets, pad_to_odd
from ..ops.spots import disc_kernel
from .base import MAX_FRAME, Blur

_MEAN_GRID = (16, 16)
# The radii under 3.5 px at which a disc's rim reaches or leaves a tap. Its taps are linear in between.
_KNOTS = sorted({math.hypot(i, j) + edge for i in range(4) for j in range(4) for edge in (-0.5, 0.5)})[1:12]


class PerPixel(Blur):
    """Base of the models whose parameters are `maps` (B, n, H, W) of the image's size."""

    maps_field: ClassVar[str]
    channels: ClassVar[int]

    def __post_init__(self) -> None:
        self._check_tensor(self.maps_field, self.channels)

    @property
    def maps(self) -> Tensor:
        return getattr(self, self.maps_field)

    @property
    def kernel(self) -> Tensor:
        """The mean over the frame."""
        return self.on_grid(_MEAN_GRID).mean((1, 2))

    def for_images(self, images: Tensor) -> Self:
        self._check_frame(spatial_shape(images))
        return super().for_images(images)

    def _check_tensor(self, name: str, channels: int | None = None) -> None:
        maps = getattr(self, name)
        if not isinstance(maps, Tensor) or maps.ndim != 4 or channels not in (None, maps.shape[1]):
            found = tuple(maps.shape) if isinstance(maps, Tensor) else f"a {type(maps).__name__}"
            wanted = "(B, n, s, s)" if channels is None else f"(B, {channels}, H, W)"
            raise ValueError(f"expected {name} as a tensor of shape {wanted}, got {found}")
        object.__setattr__(self, name, maps if maps.is_floating_point() else maps.float())

    def _check_frame(self, shape: Shape) -> None:
        if (own := spatial_shape(self.maps)) != tuple(shape):
            name = type(self).__name__
            raise ValueError(f"the {name} is for a {own[1]}×{own[0]} image, not {shape[1]}×{shape[0]}")

    def _maps_on(self, canvas: Canvas, origin: Shape, extent: Shape | None) -> Tensor:
        """Beyond the frame, the edge's values are repeated."""
        self._check_frame(extent or canvas.inner)
        maps, (left, _, top, _) = self.maps, canvas.margins
        for dim, start in ((-2, origin[0] - top), (-1, origin[1] - left)):
            index = torch.arange(start, start + canvas.shape[dim], device=maps.device)
            maps = maps.index_select(dim, index.clamp(0, maps.shape[dim] - 1))
        return maps

    def _maps_at(self, places: Tensor) -> Tensor:
        rows, columns = (
            ((places[..., dim] + 0.5) * side).long().clamp(0, side - 1)
            for dim, side in enumerate(spatial_shape(self.maps))
        )
        return self.maps[:, :, rows, columns]

    def _coefficients(self) -> Tensor:
        return self.maps.new_zeros(())

    def _square(self, widths: Tensor) -> Shape:
        """The taps that hold the largest of `widths`. This reads one number from the device."""
        if not (width := float(widths.detach().max())) <= MAX_FRAME - 2:
            limit = f"must be finite and at most {MAX_FRAME - 2} px wide"
            raise ValueError(f"a {type(self).__name__}'s blur {limit}, got {width:.0f}")
        return (2 * max(1, math.ceil(width / 2)) + 1,) * 2


@dataclass(frozen=True, eq=False)
class Field(PerPixel):
    r"""A basis of kernels, mixed anew at each pixel: :math:`y = \sum_i m_i \cdot (k_i * x)`.

    It costs one convolution for each basis kernel. Nothing is normalised.

    Attributes
    ----------
    kernels : Tensor
        (B, n, s, s): the basis k, with the origin at (s // 2, s // 2). A B of 1 serves all images.
    mixing : Tensor
        (B, n, H, W): the weights m.
    mask_first : bool
        Mix before the convolutions, :math:`y = \sum_i k_i * (m_i \cdot x)`, so that the kernel belongs to
        the scene's point and not to the photo's pixel.

    References
    ----------
    L. Denis et al., Int. J. Comput. Vis. 115, 2015. G. Carbajal et al., IEEE Trans. Comput. Imaging 9, 2023.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.blur import Field
    >>> kernels = torch.stack([torch.eye(3) / 3, torch.ones(3, 3) / 9])[None]
    >>> Field(kernels, torch.rand(1, 2, 20, 30).softmax(1))(torch.rand(1, 3, 20, 30)).shape
    torch.Size([1, 3, 20, 30])
    """

    kernels: Tensor
    mixing: Tensor
    mask_first: bool = field(default=False, kw_only=True)

    maps_field = "mixing"

    def __post_init__(self) -> None:
        self._check_tensor("kernels")
        self._check_tensor("mixing", self.kernels.shape[1])
        if len({len(self.kernels), len(self.mixing)} - {1}) > 1:
            counts = f"{len(self.kernels)} images, and the mixing for {len(self.mixing)}"
            raise ValueError(f"the kernels are for {counts}")

    @property
    def taps(self) -> Shape:
        return self.kernels.shape[-2] | 1, self.kernels.shape[-1] | 1

    def local_kernels(self, places: Tensor) -> Tensor:
        return torch.einsum(
            "bnrc,bnhw->brchw", self._maps_at(places), pad_to_odd(self.kernels).to(self.mixing)
        )

    def on(self, canvas: Canvas, origin: Shape = (0, 0), extent: Shape | None = None) -> FieldBlur:
        return FieldBlur(self.kernels.to(self.mixing), self._maps_on(canvas, origin, extent), self.mask_first)

    def _coefficients(self) -> Tensor:
        return torch.minimum(self.kernels.amin(), self.mixing.amin())


@dataclass(frozen=True, eq=False)
class Flow(PerPixel):
    r"""A straight blur at each pixel: :math:`y(p) = \int_{-1/2}^{1/2} x(p + t\, m(p))\, dt`.

    The image is interpolated bilinearly, with one sample for each pixel of the line. The time grows with the
    longest line, and the memory does not.

    Attributes
    ----------
    motion : Tensor
        (B, 2, H, W): m, the whole displacement in pixels, down and across. Its sign has no effect.

    References
    ----------
    T. H. Kim and K. M. Lee, CVPR 2014. D. Gong et al., CVPR 2017.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.blur import Flow
    >>> motion = torch.zeros(1, 2, 20, 20)
    >>> motion[:, 1, 10:] = 4  # the lower half moves sideways
    >>> Flow(motion).on_grid((2, 1))[0, :, 0, 2]
    tensor([[0.0000, 0.0000, 1.0000, 0.0000, 0.0000],
            [0.1250, 0.2500, 0.2500, 0.2500, 0.1250]])
    """

    motion: Tensor

    maps_field, channels = "motion", 2

    @property
    def taps(self) -> Shape:
        return self._square(torch.hypot(*self.motion.detach().unbind(1)))

    def local_kernels(self, places: Tensor) -> Tensor:
        motion, size = self._maps_at(places), self.taps[0]
        samples = zip(*(line_sample(motion, step) for step in range(size // 2)), strict=True)
        moves, weights = (torch.stack(part, -1)[..., None] for part in samples)
        rows, columns = F.relu(1 - (moves - offsets(size, moves)).abs()).unbind(1)
        half = (rows * weights[:, 0]).mT @ columns
        return half + half.flip(-2, -1)

    def on(self, canvas: Canvas, origin: Shape = (0, 0), extent: Shape | None = None) -> FlowBlur:
        motion = self._maps_on(canvas, origin, extent)
        return FlowBlur(motion, Flow(motion).taps[0])


@dataclass(frozen=True, eq=False)
class Defocus(PerPixel):
    """A circle of confusion at each pixel, as a thin lens gives for a depth map.

    A pixel's kernel is that of `Disc`. Above a radius of 3.5 px it is interpolated between discs half a pixel
    apart. The cost is about 2 r + 4 convolutions for radii up to r.

    Attributes
    ----------
    radius : Tensor
        (B, 1, H, W), in pixels. Up to 0.5 there is no blur, and the sign has no effect.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.blur import Defocus, Disc
    >>> image = torch.rand(1, 3, 20, 20)
    >>> torch.allclose(Defocus(torch.full((1, 1, 20, 20), 2.5))(image), Disc(2.5)(image), atol=1e-5)
    True
    """

    radius: Tensor

    maps_field, channels = "radius", 1

    @property
    def taps(self) -> Shape:
        return self._square(2 * self.radius.detach().abs())

    def local_kernels(self, places: Tensor) -> Tensor:
        discs, mixing = _disc_basis(self._maps_at(places), self.taps[0])
        return torch.einsum("bnrc,nhw->brchw", mixing, discs)

    def on(self, canvas: Canvas, origin: Shape = (0, 0), extent: Shape | None = None) -> FieldBlur:
        discs, mixing = _disc_basis(self._maps_on(canvas, origin, extent), self.taps[0])
        return FieldBlur(discs[None], mixing)


def _disc_basis(radius: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Discs (n, size, size), and the weights (B, n, H, W) that interpolate between them."""
    knots = [knot for knot in _KNOTS if knot < size // 2 + 1] + [half / 2 for half in range(7, size + 1)]
    radii, radius = (
        upload(torch.tensor(knots, dtype=radius.dtype), radius.device),
        radius.abs().clamp_min(0.5),
    )
    lower = torch.bucketize(radius.detach().contiguous(), radii, right=True) - 1
    first, last = torch.stack(lower.aminmax()).tolist()
    radii, index = radii[first : last + 2], torch.cat([lower, lower + 1], 1) - first
    discs = disc_kernel(radii, size)
    # The discs are interpolated before they are normalised, and a disc's area is the inverse of its peak.
    below, above = radii[index].split(1, 1)
    shares = torch.cat([above - radius, radius - below], 1) / discs.amax((1, 2))[index]
    mixing = radius.new_zeros(len(radius), len(radii), *spatial_shape(radius))
    return discs, mixing.scatter_(1, index, shares / shares.sum(1, keepdim=True))
