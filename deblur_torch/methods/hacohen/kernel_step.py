"""Line 5 of Algorithm 1: the kernels that take the warped reference to the blurred image."""

from dataclasses import dataclass

from torch import Tensor, nn

from ...config.checks import require_count, require_non_negative
from ...correspondence.flow import MatchField
from ...correspondence.mapping import spread
from ...ops.derivatives import inner_gradient
from ...ops.kernels import centroid, prune, resample_kernel, support_bounds
from ...solvers.grid_fit import GridFit
from .blocks import BlockImage

_CORE_LEVEL = 0.08  # fainter taps, and lighter islands, are mostly noise


@dataclass(frozen=True)
class Kernels:
    """The blur under both models."""

    single: Tensor  # (1, s, s)
    grid: Tensor | None  # (1, rows, columns, s, s), or None where the single kernel does as well

    @property
    def best(self) -> Tensor:
        return self.single[None, None] if self.grid is None else self.grid

    def middles(self) -> Tensor:
        """(rows, columns, 2): origins that give all kernels one centroid, and centre them in their frame.

        A block's kernel and its part of the mapping can drift together unseen, which bends the result.
        """
        cores = prune(self.best.flatten(0, 2), _CORE_LEVEL, _CORE_LEVEL)
        drift = centroid(cores) - centroid(cores).mean(0)
        low, high = support_bounds(cores)
        return (drift + ((low + high) / 2 - drift).mean(0)).view(*self.best.shape[1:3], 2)

    def about(self, centre: Tensor) -> "Kernels":
        """The same blur with its origin moved to `centre` (1, 2)."""
        size = self.single.shape[-1]
        single = resample_kernel(self.single, size, centre=centre)
        if self.grid is None:
            return Kernels(single, None)
        grid = resample_kernel(self.grid.flatten(0, 2), size, centre=centre)
        return Kernels(single, grid.view_as(self.grid))


class KernelStep(nn.Module):
    """Eq. 7 over k ≥ 0, with the prior of Eq. 8 between neighbouring blocks.

    `tie` and `least_benefit` hold for a full match, and grow as less matches, since the grid then overfits.

    Parameters
    ----------
    tie, relative_tie : float and bool
        λ₃ of Eq. 8; and whether it is relative to a block's gradient energy.
    ridge : float
        On the kernels, relative to that energy.
    confidence_exponent, mismatch_exponent : float
        A squared error is weighted by the confidence to the first power, over the local residual to the
        second.
    least_benefit : float
        The grid is kept if its error is lower than one kernel's by this share.
    steps, iterations : int
        Newton steps, and projected gradient steps in each.
    least_tap, least_island : float
        Pruning: taps under this share of the peak go, and connected parts under this share of the mass.
    on_gradients : bool
        Fit gradients, and not values.
    """

    def __init__(
        self,
        tie: float,
        ridge: float,
        mismatch_exponent: float,
        least_benefit: float,
        steps: int,
        iterations: int,
        least_tap: float,
        least_island: float,
        confidence_exponent: float = 1.0,
        on_gradients: bool = True,
        relative_tie: bool = True,
    ) -> None:
        super().__init__()
        require_non_negative(confidence_exponent=confidence_exponent)
        self.confidence_exponent, self.on_gradients = confidence_exponent, on_gradients
        self.relative_tie = relative_tie
        require_non_negative(tie=tie, ridge=ridge, mismatch_exponent=mismatch_exponent)
        require_non_negative(least_benefit=least_benefit, least_tap=least_tap, least_island=least_island)
        require_count(steps=steps, iterations=iterations)
        self.tie, self.ridge, self.mismatch_exponent = tie, ridge, mismatch_exponent
        self.least_benefit, self.steps, self.iterations = least_benefit, steps, iterations
        self.least_tap, self.least_island = least_tap, least_island

    def forward(
        self, blocks: BlockImage, sharp: Tensor, blurred: Tensor, field: MatchField, last: Kernels | None
    ) -> Kernels:
        weight = field.confidence**self.confidence_exponent / field.mismatch**self.mismatch_exponent
        weight = weight / weight.mean().clamp_min(1e-12) if self.relative_tie else weight
        weight, compared = spread(weight, blocks.shape) * blocks.usable, self._compared
        mean = sharp.mean()  # a kernel keeps it, and it would dwarf the rest
        parts = compared(sharp - mean) * spread(field.gain, blocks.shape), compared(blurred - mean), weight
        source, target, weight = map(blocks.canvas.embed, parts)
        fit = GridFit(source, target, weight, blocks.cells, blocks.grid, blocks.kernel_size)
        start = sharp.new_zeros(1, blocks.kernel_size, blocks.kernel_size) if last is None else last.single
        steps = self.steps * (2 if last is None else 1)
        single = fit.solve(start[None, None], 0.0, self.ridge, steps, self.iterations)
        if blocks.grid == (1, 1):
            return Kernels(self._pruned(single)[0, 0], None)
        start = single.expand(1, *blocks.grid, -1, -1) if last is None or last.grid is None else last.grid
        share = max(float(field.verified.mean()), 1e-3)
        # Eq. 8 counts each pair of neighbours twice.
        tie = self.tie / share if self.relative_tie else 2 * self.tie / float(fit.energy)
        grid = fit.solve(start, tie, self.ridge, steps, self.iterations)
        varies = not self.least_benefit or bool(
            fit.errors(grid).sum() < (1 - self.least_benefit / share**0.5) * fit.errors(single).sum()
        )
        return Kernels(self._pruned(single)[0, 0], self._pruned(grid) if varies else None)

    def _compared(self, image: Tensor) -> Tensor:
        return inner_gradient(image) if self.on_gradients else image

    def _pruned(self, kernels: Tensor) -> Tensor:
        return prune(kernels.flatten(0, 2), self.least_tap, self.least_island).view_as(kernels)
