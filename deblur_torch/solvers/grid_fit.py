"""A grid of kernels, fitted together to a weighted pair of images (HaCohen et al. 2013, Eq. 7 and 8)."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ..ops.cells import GridCells
from ..ops.filters import box_mean
from ..ops.fourier import Shape, central_lags, power, transfer_function
from .kernel_fit import KernelEquations
from .linear import projected_gradients


def neighbour_differences(kernels: Tensor) -> Tensor:
    """For kernels (1, rows, columns, h, w): each one's summed differences from its neighbours."""
    down, across = kernels.diff(dim=1), kernels.diff(dim=2)
    return -F.pad(down, (0,) * 6 + (1, 1)).diff(dim=1) - F.pad(across, (0,) * 4 + (1, 1)).diff(dim=2)


class GridFit:
    """argmin over k ≥ 0 of Σ_b ‖√W_b (k_b * x − y)‖² + tie Σ ‖k_b − k_b'‖², over neighbouring blocks.

    `sharp` and `blurred` are (N, C, H, W) and `weight` is (N, 1, H, W). The `cells` of all N images,
    in order, form the `grid`: one image cut into blocks, or one window for each block.

    Weights spoil the Toeplitz form that makes kernel fits cheap. So each step takes the exact
    gradient, solves with a Toeplitz approximation of the curvature, and searches along the result.
    """

    def __init__(
        self, sharp: Tensor, blurred: Tensor, weight: Tensor, cells: GridCells, grid: Shape, size: int
    ) -> None:
        def blocks(image: Tensor) -> Tensor:
            return image.movedim(1, 3).reshape(1, *grid, -1, *cells.block)

        self.block, self.size = cells.block, size
        self.weight = blocks(cells.split(weight) * cells.weights)
        self.blurred, sharp = blocks(cells.split(blurred)), blocks(cells.split(sharp))
        self.spectrum = torch.fft.rfft2(sharp)
        # A pixel's weight reaches as far into the sharp image as the kernel does.
        reach = box_mean(self.weight[0].flatten(0, 1), size // 3).view_as(self.weight).clamp_min(0).sqrt()
        self.auto = central_lags(
            power(torch.fft.rfft2(sharp * reach)).sum(3), self.block, (2 * size - 1,) * 2
        )
        self.energy = self.auto[..., size - 1, size - 1].mean().clamp_min(1e-12)

    def blur(self, kernels: Tensor) -> Tensor:
        return torch.fft.irfft2(
            self.spectrum * transfer_function(kernels, self.block)[:, :, :, None], s=self.block
        )

    def errors(self, kernels: Tensor) -> Tensor:
        """(1, rows, columns): each block's weighted squared error."""
        return ((self.blurred - self.blur(kernels)).square() * self.weight).sum((3, 4, 5))

    def solve(self, start: Tensor, tie: float, ridge: float, steps: int, iterations: int) -> Tensor:
        """Kernels shaped like `start`: (1, rows, columns, s, s), or (1, 1, 1, s, s) for one shared by all.

        `tie` and `ridge` are relative to a block's mean energy. The result is not normalised.
        """
        shared = start.shape[1:3] == (1, 1)

        def gathered(values: Tensor) -> Tensor:
            return values.mean((1, 2), keepdim=True) if shared else values

        def prior(kernels: Tensor) -> Tensor:
            return self.energy * (
                ridge * kernels if shared else ridge * kernels + tie * neighbour_differences(kernels)
            )

        likeness = KernelEquations(gathered(self.auto), start)
        bound = likeness.norm + self.energy * (ridge + (0 if shared else 8 * tie))
        step = bound.clamp_min(1e-12).reciprocal()
        untied = likeness.affine(-step, 1 - step * self.energy * ridge, torch.zeros_like(start))
        pull = -step * self.energy * tie

        def relax(kernels: Tensor) -> Tensor:
            """k − step · (the curvature) k."""
            relaxed = untied(kernels)
            return relaxed if shared else relaxed.addcmul_(pull, neighbour_differences(kernels))

        def newton(kernels: Tensor, descent: Tensor) -> Tensor:
            offset = step * descent + kernels - relax(kernels)
            return projected_gradients(lambda k: relax(k).add_(offset), kernels, iterations)

        kernels, residual = start, self.blurred - self.blur(start)
        for _ in range(steps):
            products = (torch.fft.rfft2(residual * self.weight) * self.spectrum.conj()).sum(3)
            descent = central_lags(gathered(products), self.block, (self.size,) * 2) - prior(kernels)
            change = newton(kernels, descent) - kernels
            effect = self.blur(change)
            bend = (
                gathered((effect.square() * self.weight).sum((3, 4, 5))).sum()
                + (change * prior(change)).sum()
            )
            length = ((descent * change).sum() / bend.clamp_min(1e-20)).clamp(0, 1)
            kernels, residual = kernels + length * change, residual - length * effect
        return kernels
