"""Line 6 of Algorithm 1: the latent image, and the warped reference in a form to compare with it."""

from collections.abc import Callable
from functools import partial

from torch import Tensor, nn

from ...config.checks import require_above
from ...nonblind.deconvolver import Deconvolver, Guide
from ...ops.fourier import gradient_power, power
from ...priors.reconstruction import reliability
from .blocks import BlockImage

Filter = Callable[[Tensor], Tensor]


class WienerStep(nn.Module):
    """x = argmin ‖k * x − y‖² + weight ‖∇x‖², with `weight` given for 1% noise.

    The reference goes through the same blur and the same filter. Their difference is then what Eq. 5 adds to
    a fully trusted reference, and ringing, being common to both, misleads no match.

    Parameters
    ----------
    weight : float
        More gives a smoother latent image.
    """

    def __init__(self, weight: float) -> None:
        super().__init__()
        require_above(0, weight=weight)
        self.weight = weight

    def forward(
        self, blocks: BlockImage, kernels: Tensor, blurred: Tensor, guide: Guide
    ) -> tuple[Tensor, Filter]:
        transfer = blocks.transfer(kernels)
        passed = power(transfer)
        damping = self.weight * (blocks.noise / 0.01) ** 2 * gradient_power(blocks.cells.block, blurred)
        gain = (passed + damping).reciprocal()
        return blocks.filter(blurred, transfer.conj() * gain), partial(blocks.filter, response=passed * gain)


class GuidedStep(nn.Module):
    """The paper's latent image: Eq. 5.

    Parameters
    ----------
    solver : Deconvolver
        One that takes a guide.
    tolerance : float or None
        σ_r for the D of Eq. 6. None takes the match's own confidence as D.
    """

    def __init__(self, solver: Deconvolver, tolerance: float | None = None) -> None:
        super().__init__()
        require_above(0, tolerance=1 if tolerance is None else tolerance)
        self.solver, self.tolerance = solver, tolerance

    def forward(
        self, blocks: BlockImage, kernels: Tensor, blurred: Tensor, guide: Guide
    ) -> tuple[Tensor, Filter]:
        if self.tolerance is not None:
            reblurred = blocks.filter(guide.image, blocks.transfer(kernels))
            guide = Guide(guide.image, reliability(guide.weight, reblurred, blurred, self.tolerance))
        kernels = kernels.flatten(0, 2) if blocks.cuts == (1, 1) or kernels.shape[1:3] == (1, 1) else kernels
        return self.solver(blurred, kernels, blocks.noise, guide), lambda sharp: sharp
