"""How far a warped reference can stand for the sharp image (HaCohen et al. 2013, Eq. 6)."""

from torch import Tensor

from ..ops.derivatives import inner_gradient


def reliability(confidence: Tensor, reblurred: Tensor, blurred: Tensor, tolerance: float) -> Tensor:
    """D = w · exp(−‖∇(k * guide) − ∇y‖² / tolerance). Grey counts as three equal channels."""
    error = inner_gradient(reblurred - blurred).square().sum(1, keepdim=True) * (3 / blurred.shape[1])
    return confidence * (error / -tolerance).exp()
