"""Estimating the data outside the frame, which a Fourier solve needs."""

from torch import Tensor

from ..ops.fourier import apply_filter
from .linear import conjugate_gradients


def margin_correction(misfit: Tensor, unseen: Tensor, left_over: Tensor, iterations: int) -> Tensor:
    """What to add to `misfit` on the `unseen` pixels, so that a closed-form step ignores those.

    The step leaves the half spectrum `left_over` of `misfit` as its residual. The right margin
    leaves none outside the frame.
    """
    target = -unseen * apply_filter(misfit, left_over)
    return conjugate_gradients(
        lambda margin: unseen * apply_filter(margin, left_over), target, None, iterations
    )
