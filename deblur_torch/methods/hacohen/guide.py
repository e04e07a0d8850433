"""The reconstruction prior's two inputs: C⁻¹(r_M) and its reliability D."""

import torch
from torch import Tensor, nn

from ...config.checks import require_above
from ...correspondence.mapping import rescale, spread, warp
from ...correspondence.matcher import Match
from ...nonblind.deconvolver import Guide
from ...ops.colour import luminance
from ...ops.filters import box_mean
from ...ops.fourier import Shape, spatial_shape
from ...ops.wiener import WienerSolve
from ...priors.reconstruction import reliability
from .blocks import BlockImage
from .kernel_step import Kernels

_LIGHTING_RADIUS = 8
_TINT_WEIGHT = 0.1  # colour differences are smooth, so they bear strong damping


class GuideStep(nn.Module):
    """The matched reference as a guide, with the weight D of Eq. 6.

    Parameters
    ----------
    tolerance : float
        σ_r of Eq. 6.
    relight : bool
        Give the guide the image's local contrast and broad shading, on top of the global colour transform.
    """

    def __init__(self, tolerance: float, relight: bool) -> None:
        super().__init__()
        require_above(0, tolerance=tolerance)
        self.tolerance, self.relight = tolerance, relight

    def forward(self, image: Tensor, blocks: BlockImage, match: Match, kernels: Kernels) -> Guide:
        """The guide for `image`, judged on `blocks`, which shows all of it, perhaps smaller."""
        field, whole, transfer = match.field, spatial_shape(image), blocks.transfer(kernels.best)
        gain = field.gain if self.relight else torch.ones_like(field.gain)
        sharp = _warped(match, blocks.shape)
        offset = (1 - spread(gain, blocks.shape)) * _broad(sharp)
        reblurred = blocks.filter(torch.addcmul(offset, sharp, spread(gain, blocks.shape)), transfer)
        if self.relight:
            shading = _broad(blocks.blurred - reblurred)
            offset, reblurred = offset + shading, reblurred + shading
        confidence = spread(field.confidence, blocks.shape)
        weight = reliability(confidence, reblurred, blocks.blurred, self.tolerance)
        if image.shape[1] != sharp.shape[1]:
            # A grey reference has no colour, so the image keeps its own.
            small = rescale(image, blocks.shape)
            offset = offset + WienerSolve()(small - luminance(small), kernels.single, _TINT_WEIGHT)
        if blocks.shape != whole:
            sharp = _warped(match, whole)
        return Guide(spread(offset, whole).addcmul_(sharp, spread(gain, whole)), spread(weight, whole))


def _warped(match: Match, shape: Shape) -> Tensor:
    return warp(match.colour(match.reference_for(shape)), match.field.mapping, shape)


def _broad(image: Tensor) -> Tensor:
    return box_mean(box_mean(image, _LIGHTING_RADIUS), _LIGHTING_RADIUS)
