"""How far a warped reference can stand for the sharp image (HaCohen et al. 2013, Eq. 6)."""

from torch import Tensor

from ..ops.derivatives import inner_gradient
from ..ops.filters import box_mean


def reliability(
    confidence: Tensor, reblurred: Tensor, blurred: Tensor, tolerance: float, radius: int
) -> Tensor:
    """D = w · exp(−‖∇(k * guide) − ∇y‖² / tolerance), with the error averaged within `radius` pixels."""
    error = inner_gradient(reblurred - blurred).square().sum(1, keepdim=True) * (3 / blurred.shape[1])
    return confidence * (box_mean(error, radius) / -tolerance).exp()
