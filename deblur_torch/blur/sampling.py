"""The operator of a model that gives only its local kernels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.blur import BlurOperator, GridBlur
from ..ops.borders import Canvas
from ..ops.cells import blend_weights
from ..ops.fields import FieldBlur
from ..ops.fourier import Shape
from ..ops.kernels import pad_to
from ..ops.poses import cell_centres

_MAX_EDGE_ERROR = 0.1  # of an interpolated kernel's response to a corner of unit contrast
_MAX_RESIDUAL = 0.01  # the share of a kernel's norm that a basis may leave out
_PROBES, _MIN_CELL = 96, 8  # along each side of a tile; pixels
_CHUNK = 2**23  # kernel values that are evaluated at once


def interpolated(grid: Tensor, places: Tensor) -> Tensor:
    """The kernels of `grid` (B, rows, columns, h, w), blended bilinearly at `places`."""
    rows, columns = (
        blend_weights(places[..., dim].flatten(), 1, grid.shape[1 + dim]).to(grid) for dim in (0, 1)
    )
    return torch.einsum("rn,cn,brchw->bnhw", rows, columns, grid).unflatten(1, places.shape[:2])


def matches(grid: Tensor, probes: Tensor) -> bool:
    """Whether `grid`, interpolated, blurs a corner as the finer grid `probes` over the same frame does."""
    taps = max(grid.shape[-2], probes.shape[-2]), max(grid.shape[-1], probes.shape[-1])
    places = cell_centres((1, 1), (probes.shape[1], probes.shape[2]), probes)
    error = pad_to(probes.detach(), taps) - interpolated(pad_to(grid.detach(), taps), places)
    return bool(error.cumsum(-1).cumsum(-2).abs().max() <= _MAX_EDGE_ERROR)


@dataclass(frozen=True)
class TileKernels:
    """A model's `local_kernels` over the image of a canvas, which lies at `origin` in a frame of `extent`."""

    local_kernels: Callable[[Tensor], Tensor]
    canvas: Canvas
    origin: Shape
    extent: Shape
    like: Tensor

    def on_grid(self, grid: Shape) -> Tensor:
        return self.local_kernels(self._places(grid))

    def operator(self, cells: Shape, taps: Shape) -> BlurOperator:
        """A grid of `cells` or a finer one, if that matches the model at probes; or else a basis."""
        side = min(_PROBES, math.isqrt(_CHUNK // math.prod(taps)) + 1)
        probes = self.on_grid((min(side, self.canvas.inner[0]), min(side, self.canvas.inner[1])))
        while not matches(grid := self.on_grid(cells), probes):
            cells = 2 * cells[0], 2 * cells[1]
            if self.canvas.inner[0] < cells[0] * max(_MIN_CELL, max(taps) // 4):
                return self._operator(*self.basis(taps))
        return GridBlur(grid, self.canvas)

    def by_tap(self, taps: Shape) -> FieldBlur:
        """With one basis kernel for each tap, so that every gradient is exact."""
        basis = torch.eye(math.prod(taps), device=self.like.device, dtype=self.like.dtype)
        return self._operator(
            basis.view(1, -1, *taps), torch.cat(list(self._strips(taps)), 1).permute(0, 3, 1, 2)
        )

    def basis(self, taps: Shape) -> tuple[Tensor, Tensor]:
        """A `Field`'s kernels and mixing. The orthonormal basis grows until it spans every pixel's kernel."""
        basis, strips = self.like.new_zeros(0, math.prod(taps)), []
        for kernels in self._strips(taps):
            rest = F.normalize(kernels.detach().flatten(0, -2), dim=1)
            rest = rest - rest @ basis.T @ basis
            while len(rest := rest[rest.norm(dim=1) > _MAX_RESIDUAL]):
                new = F.normalize(rest[rest.norm(dim=1).argmax(), None], dim=1)
                basis, rest = torch.cat([basis, new]), rest - rest @ new.T @ new
            strips.append(kernels @ basis.T)
        mixing = torch.cat([F.pad(strip, (0, len(basis) - strip.shape[-1])) for strip in strips], 1)
        return basis.view(1, -1, *taps), mixing.permute(0, 3, 1, 2)

    def _operator(self, kernels: Tensor, mixing: Tensor) -> FieldBlur:
        return FieldBlur(kernels, F.pad(mixing, self.canvas.margins, mode="replicate"))

    def _strips(self, taps: Shape) -> Iterator[Tensor]:
        """Every pixel's kernel, some rows at a time: (B, rows, W, h · w)."""
        rows = max(1, _CHUNK // (math.prod(taps) * self.canvas.inner[1]))
        for places in self._places(self.canvas.inner).split(rows):
            yield pad_to(self.local_kernels(places), taps).flatten(-2)

    def _places(self, grid: Shape) -> Tensor:
        inner = self.canvas.inner
        centres = cell_centres(inner, grid, self.like).unbind(-1)
        places = [(centres[i] + self.origin[i] + inner[i] / 2) / self.extent[i] - 0.5 for i in (0, 1)]
        return torch.stack(places, -1)
