"""Our blurs as DeepInverse's physics, and our solvers and estimators as its models.

Its denoisers need no adapter: `nonblind="pnp"` calls them as they are.
"""

from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .. import api
from ..blur import Blur, Field, Uniform, as_blur
from ..blur.base import kernel_grid
from ..blur.sampling import TileKernels
from ..ops.borders import Canvas
from ..ops.cells import blend_weights
from ..ops.convolution import Convolution, kernels_for, per_image
from ..ops.fourier import spatial_shape
from ..ops.kernels import pad_to_odd

try:
    from deepinv import physics as their
    from deepinv.models import Reconstructor
except ImportError as error:
    raise ImportError('this needs DeepInverse: pip install "deblur-torch[deepinv]"') from error

_CONVOLUTION = Convolution("same")


class BlurPhysics(their.LinearPhysics):
    """Any `Blur`, or kernels, with zeros outside the frame. `options` are a `LinearPhysics`'s.

    A tensor (B, C, h, w) is a filter for each channel. As with DeepInverse's own physics, `filter=` in a
    call or in `update` replaces the blur from then on; `blur=` does the same.
    """

    filter: Tensor | None

    def __init__(self, blur: Blur | Tensor, **options: Any) -> None:
        super().__init__(**options)
        self._take(blur)

    @property
    def blur(self) -> Blur:
        return self._model or as_blur(cast(Tensor, self.filter))

    @blur.setter
    def blur(self, blur: Blur | Tensor) -> None:
        self._take(blur)

    def _take(self, blur: Blur | Tensor) -> None:
        filters = per_image(blur) if isinstance(blur, Tensor) and blur.ndim < 5 else None
        self.register_buffer("filter", filters, persistent=False)
        self._model = as_blur(blur) if filters is None else None

    def update_parameters(
        self, filter: Blur | Tensor | None = None, blur: Blur | Tensor | None = None, **others: Any
    ) -> None:
        if others.get("filters") is not None or others.get("multipliers") is not None:
            raise ValueError("BlurPhysics takes filter= or blur=: filters= needs a SpaceVaryingBlur")
        if filter is not None and blur is not None:
            raise ValueError("give either filter= or blur=")
        if (given := blur if filter is None else filter) is not None:
            self._take(given)
        super().update_parameters(**others)

    def A(self, x: Tensor, **parameters: Any) -> Tensor:
        self.update_parameters(**parameters)
        return self.blur(x) if self.filter is None else _CONVOLUTION(x, self.filter.to(x))

    def A_adjoint(self, y: Tensor, **parameters: Any) -> Tensor:
        self.update_parameters(**parameters)
        return self.blur.adjoint(y) if self.filter is None else _CONVOLUTION.adjoint(y, self.filter.to(y))


class Solver(Reconstructor):
    """`model(y, physics)`, for a `BlurPhysics`, and DeepInverse's `Blur`, `BlurFFT` and `SpaceVaryingBlur`.

    A Gaussian noise model's σ sets the weights. Under "valid" padding, the rim of x that y lacks
    repeats the result's edge.
    """

    def __init__(self, nonblind: str | nn.Module = api.DEFAULT_NONBLIND, **settings: Any) -> None:
        super().__init__()
        self.solver = api.as_module("nonblind", nonblind, settings, "cpu")

    def forward(self, y: Tensor, physics: their.Physics, **unused: Any) -> Tensor:
        model = physics.noise_model
        noise = model.sigma if isinstance(model, their.GaussianNoise) else None
        if isinstance(physics, BlurPhysics) and physics.filter is None:
            return self.solver(y, physics.blur, noise)
        if isinstance(physics, their.SpaceVaryingBlur):
            return self._varying(y, physics, noise)
        if not isinstance(physics, BlurPhysics | their.Blur | their.BlurFFT) or physics.filter is None:
            raise TypeError(
                f"expected a BlurPhysics, or one of their blurs with a filter; got {physics!r:.40}"
            )
        filters, is_valid = kernels_for(y, physics.filter.to(y)), getattr(physics, "padding", None) == "valid"
        planes = [y] if filters.shape[1] == 1 else y.split(1, 1)
        blurs = (Uniform(pad_to_odd(kernel)) for kernel in filters.unbind(1))
        x = torch.cat([self.solver(plane, blur, noise) for plane, blur in zip(planes, blurs, strict=True)], 1)
        return F.pad(x, _valid_rim(filters), mode="replicate") if is_valid else x

    def _varying(self, y: Tensor, physics: their.SpaceVaryingBlur, noise: Tensor | None) -> Tensor:
        if physics.padding != "valid":
            return self.solver(y, as_field(physics), noise)
        known, padded = (F.pad(part, _valid_rim(physics.filters)) for part in (torch.ones_like(y[:, :1]), y))
        return self.solver(padded, as_field(physics), noise, known=known)


def as_field(physics: their.SpaceVaryingBlur) -> Field:
    """DeepInverse's space-varying blur as a `Field`, which is equal wherever no kernel leaves the frame."""
    filters, multipliers = physics.filters, physics.multipliers
    if filters is None or multipliers is None:
        raise ValueError("the SpaceVaryingBlur has no filters and multipliers yet")
    if any(not torch.equal(part, part[:, :1].expand_as(part)) for part in (filters, multipliers)):
        raise ValueError("a Field blurs all channels alike: convert and solve each channel alone")
    mixing = multipliers[:, 0]
    if physics.padding == "valid" and not physics.mask_first:  # these multipliers have the size of y
        mixing = F.pad(mixing, _valid_rim(filters), mode="replicate")
    return Field(filters[:, 0], mixing, mask_first=physics.mask_first)


def _valid_rim(filters: Tensor) -> tuple[int, int, int, int]:
    """What "valid" padding takes off the left, right, top and bottom."""
    h, w = spatial_shape(filters)
    return (w - 1) // 2, w // 2, (h - 1) // 2, h // 2


class BlindModel(Reconstructor):
    """`deblur` as `model(y, physics)`. It ignores the physics."""

    def __init__(
        self,
        method: str | nn.Module = api.DEFAULT_METHOD,
        nonblind: str | nn.Module = api.DEFAULT_NONBLIND,
        **settings: Any,
    ) -> None:
        super().__init__()
        self.method = api.as_module("method", method, settings, "cpu")
        self.solver = api.as_module("nonblind", nonblind, {}, "cpu")

    def forward(self, y: Tensor, physics: their.Physics | None = None, **unused: Any) -> Tensor:
        return api.deblur(y, self.method, self.solver).image


class KernelModel(nn.Module):
    """A method as DeepInverse's kernel estimators answer: for `SpaceVaryingBlur(..., mask_first=False)`.

    The `filters` are (B, 1, K, h, w) and the `multipliers` (B, 1, K, H, W). K is 1 for one kernel.
    """

    def __init__(self, method: str | nn.Module = api.DEFAULT_METHOD, blur: str = "uniform", **settings: Any):
        super().__init__()
        self.method, self.blur = api.as_module("method", method, settings, "cpu"), blur

    def forward(self, y: Tensor) -> dict[str, Tensor]:
        return product_convolution(api.estimate(y, self.method, blur=self.blur).blur, y)


def product_convolution(blur: Blur, like: Tensor) -> dict[str, Tensor]:
    """`blur` as filters and multipliers, for images `like` this. A `Field` keeps its `mask_first`."""
    if isinstance(blur, Field):
        return {"filters": blur.kernels[:, None], "multipliers": blur.mixing[:, None]}
    if blur.per_pixel:
        shape, blur = spatial_shape(like), blur.for_images(like)
        sampled = TileKernels(blur.local_kernels, Canvas(shape, shape), (0, 0), shape, like)
        return product_convolution(Field(*sampled.basis(blur.taps)), like)
    grid = kernel_grid(blur)
    kernels = blur.kernel[:, None, None] if grid is None else grid
    rows, columns = (
        blend_weights(torch.arange(length, device=like.device, dtype=like.dtype), length, count)
        for length, count in zip(spatial_shape(like), kernels.shape[1:3], strict=True)
    )
    multipliers = torch.einsum("ry,cx->rcyx", rows, columns).flatten(0, 1)
    return {
        "filters": kernels.flatten(1, 2)[:, None],
        "multipliers": multipliers.expand(len(like), 1, -1, -1, -1),
    }
