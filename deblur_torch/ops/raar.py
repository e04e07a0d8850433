"""Phase retrieval: a small non-negative image from the magnitude of its spectrum."""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional as F

from ..config.checks import require_above, require_count
from ..graphs import by_graph
from .fourier import hermitian
from .operator import Operator


class RAAR(Operator):
    r"""Phase retrieval by relaxed averaged alternating reflections: a kernel from its spectrum's magnitude p.

    Each step replaces the magnitude :math:`|\hat g|` by :math:`\alpha p + (1 - \alpha) |\hat g|`, and
    reflects about the images that are non-negative and fit the frame. A magnitude cannot tell a kernel from
    its shifts or its mirror image.

    Parameters
    ----------
    steps : int
        Of RAAR.
    attraction : float
        α. Below 1 it tolerates a magnitude that no kernel has.
    first_beta, last_beta : float
        The relaxation β rises from one to the other. Near 1 it escapes local minima, and lower it settles.
    reduction_steps : int
        Closing steps of Fienup's error reduction, which descend to the nearest minimum.
    gradient_steps : int
        The search is chaotic, so the gradient is that of the last so many steps: the derivative of the
        minimum that was found.

    References
    ----------
    D. R. Luke, Inverse Problems 21, 2005. A. Goldstein and R. Fattal, ECCV 2012, Algorithm 2.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.ops import RAAR
    >>> magnitude = torch.fft.rfft2(torch.ones(1, 1, 2, 3) / 6, s=(12, 12)).abs()
    >>> retrieve = RAAR(steps=50)
    >>> retrieve(magnitude, 2 * torch.pi * torch.rand(1, 30, 12, 7), size=5).shape
    torch.Size([1, 30, 5, 5])
    """

    capturable = True
    learnable = ("attraction",)

    def __init__(
        self,
        steps: int = 150,
        attraction: float = 0.95,
        first_beta: float = 0.75,
        last_beta: float = 0.95,
        reduction_steps: int = 15,
        gradient_steps: int = 15,
    ) -> None:
        super().__init__()
        require_count(0, steps=steps, reduction_steps=reduction_steps)
        require_count(gradient_steps=gradient_steps)
        if steps + reduction_steps == 0:
            raise ValueError("steps and reduction_steps cannot both be 0")
        shares = {"attraction": attraction, "first_beta": first_beta, "last_beta": last_beta}
        require_above(0, **shares)
        for name, share in shares.items():
            if share > 1:
                raise ValueError(f"{name} must be at most 1, got {share!r}")
        self.steps, self.reduction_steps, self.gradient_steps = steps, reduction_steps, gradient_steps
        self.attraction, self.first_beta, self.last_beta = attraction, first_beta, last_beta

    def forward(self, magnitude: Tensor, phase: Tensor, size: int) -> Tensor:
        """(B, starts, size, size) from half spectra on an N×N grid, as `torch.fft.rfft2` lays them out.

        `magnitude` is (B, 1, N, N // 2 + 1) and the starting `phase` (B or 1, starts, N, N // 2 + 1).
        """
        grid = _checked_grid(magnitude, phase, size)
        replayed = by_graph(
            lambda *inputs: [self._retrieve(inputs[0], inputs[1], size, grid)],
            [magnitude, phase],
            [self],
            size,
        )
        return self._retrieve(magnitude, phase, size, grid) if replayed is None else replayed[0]

    def _retrieve(self, magnitude: Tensor, phase: Tensor, size: int, grid: int) -> Tensor:
        attract = self._attraction_to(hermitian(magnitude, (grid, grid)))
        # min(x, ceiling) is x on Ω, where x is negative or outside the frame, and 0 elsewhere.
        ceiling = F.pad(magnitude.new_zeros(size, size), (0, grid - size) * 2, value=math.inf)
        start = hermitian(magnitude * torch.complex(phase.cos(), phase.sin()), (grid, grid))
        iterate = torch.fft.irfft2(start, s=(grid, grid))
        total, wanted = self.steps + self.reduction_steps, torch.is_grad_enabled()
        for step in range(1, total + 1):
            with torch.set_grad_enabled(wanted and step > total - self.gradient_steps):
                fitted = attract(iterate)
                iterate = self._constrained(step, iterate, fitted, ceiling)
        return fitted[..., :size, :size].clamp_min(0)

    def _constrained(self, step: int, iterate: Tensor, fitted: Tensor, ceiling: Tensor) -> Tensor:
        if step > self.steps:
            return fitted - fitted.minimum(ceiling)
        reflected = torch.lerp(iterate, fitted, 2)
        beta = self.last_beta - (self.last_beta - self.first_beta) * math.exp(-((step / 7) ** 3))
        return torch.add(fitted, reflected.minimum(ceiling), alpha=-beta)  # β g + (1 − 2β) g₂ on Ω

    def _attraction_to(self, magnitude: Tensor) -> Callable[[Tensor], Tensor]:
        """g ↦ g₂ = F⁻¹((α p + (1 − α) |ĝ|) · ĝ / |ĝ|)."""
        pull = self.attraction * magnitude
        # As tensors, the two constants join a product's pass instead of taking their own.
        tiny, kept = magnitude.new_full((), 1e-20), magnitude.new_ones(()) - self.attraction

        def attract(iterate: Tensor) -> Tensor:
            spectrum = torch.fft.rfft2(iterate)
            parts = torch.view_as_real(spectrum)
            real, imaginary = torch.addcmul(tiny, parts, parts).unbind(-1)
            gain = torch.addcmul(kept, (real + imaginary).rsqrt_(), pull)
            return torch.fft.irfft2(spectrum * gain, s=iterate.shape[-2:])

        return attract


def _checked_grid(magnitude: Tensor, phase: Tensor, size: int) -> int:
    if magnitude.ndim != 4 or magnitude.shape[-1] != magnitude.shape[-2] // 2 + 1:
        raise ValueError(f"expected magnitudes of shape (B, 1, N, N // 2 + 1), got {tuple(magnitude.shape)}")
    grid = magnitude.shape[-2]
    if phase.ndim != 4 or phase.shape[-2:] != magnitude.shape[-2:]:
        raise ValueError(
            f"expected phases of shape (B, starts, {grid}, {grid // 2 + 1}), got {tuple(phase.shape)}"
        )
    require_count(size=size)
    if size > grid:
        raise ValueError(f"a kernel of size {size} does not fit a grid of {grid}")
    return grid
