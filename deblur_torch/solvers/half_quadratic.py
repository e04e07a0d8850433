"""Half-quadratic splitting for priors on the image's gradient."""

from collections.abc import Callable, Iterable

from torch import Tensor

from ..ops.derivatives import gradient, gradient_adjoint
from ..ops.wiener import WienerSystem

Shrink = Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]


def split_gradients(
    system: WienerSystem, start: Tensor, shrink: Shrink, penalties: Iterable[Tensor]
) -> Tensor:
    """Minimise ‖k * x − y‖² + ρ(∇x) with an auxiliary variable g ≈ ∇x under a rising penalty.

    `shrink(∂y, ∂x, β)` gives argmin ρ(g) + β ‖g − ∇x‖², and `penalties` are the rising β.
    """
    latent = start
    for penalty in penalties:
        latent = system(penalty, gradient_adjoint(*shrink(*gradient(latent), penalty)))
    return latent
