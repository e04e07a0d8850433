"""The closed-form deconvolution step that most solvers here are built on."""

import copy

import torch
from torch import Tensor

from .blur import UniformBlur
from .borders import Canvas
from .convolution import check_images
from .fourier import apply_filter, gradient_power, spatial_shape
from .operator import Operator


class WienerSystem:
    """argmin ‖k * x − y‖² + weight ‖L x − t‖² on a periodic grid, for many weights and targets t.

    `spectrum` is y's half spectrum and `prior_power` is |L|²: 1 for an image, or `gradient_power`.
    """

    def __init__(self, spectrum: Tensor, blur: UniformBlur, canvas: Canvas, prior_power: Tensor | float):
        self.transfer, self.shape = blur.transfer, canvas.shape
        # Spectra are held as pairs of reals, so that a solve is three plain passes with no conversion.
        self.data = torch.view_as_real(spectrum * blur.transfer.conj())
        self.blur_power = _for_both_parts(blur.power)
        self.prior_power = (
            _for_both_parts(prior_power)
            if isinstance(prior_power, Tensor)
            else self.data.new_full((), prior_power)
        )

    def observing(self, observed: Tensor) -> "WienerSystem":
        """The same system for another y, given as an image."""
        other = copy.copy(self)
        other.data = torch.view_as_real(torch.fft.rfft2(observed) * self.transfer.conj())
        return other

    def solve(self, weight: Tensor | float, pull: Tensor | None = None) -> Tensor:
        """`pull` is Lᵀt, or None for a target of zero."""
        return torch.fft.irfft2(self.solve_spectrum(weight, pull), s=self.shape)

    def solve_spectrum(self, weight: Tensor | float, pull: Tensor | None = None) -> Tensor:
        weight = weight[..., None] if isinstance(weight, Tensor) else self.data.new_full((), weight)
        top = self.data
        if pull is not None:
            top = torch.addcmul(top, torch.view_as_real(torch.fft.rfft2(pull)), weight)
        return torch.view_as_complex(top / torch.addcmul(self.blur_power, weight, self.prior_power))

    def solve_and_reblur(self, weight: Tensor | float, pull: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """x and k * x."""
        spectrum = self.solve_spectrum(weight, pull)
        return torch.fft.irfft2(spectrum, s=self.shape), torch.fft.irfft2(
            spectrum * self.transfer, s=self.shape
        )


def _for_both_parts(power: Tensor) -> Tensor:
    return torch.view_as_real(torch.complex(power, power))


class WienerSolve(Operator):
    """x = argmin ‖k * x − y‖² + weight ‖∇x‖². A larger weight gives less noise and less detail.

    With `pad`, the image is first extended smoothly so that its borders do not ring; without, it
    is taken as periodic.
    """

    def __init__(self, pad: bool = True) -> None:
        super().__init__()
        self.pad = pad

    def forward(self, blurred: Tensor, kernel: Tensor, weight: Tensor | float = 0.01) -> Tensor:
        check_images(blurred)
        canvas, response = self._filter(blurred, kernel, weight)
        return canvas.crop(apply_filter(canvas.wrap(blurred), response))

    def adjoint(self, sharp: Tensor, kernel: Tensor, weight: Tensor | float = 0.01) -> Tensor:
        canvas, response = self._filter(sharp, kernel, weight)
        return canvas.wrap_adjoint(apply_filter(canvas.embed(sharp), response.conj()))

    def _filter(self, image: Tensor, kernel: Tensor, weight: Tensor | float) -> tuple[Canvas, Tensor]:
        (h, w), shape = spatial_shape(kernel), spatial_shape(image)
        canvas = Canvas.around(image, (2 * h, 2 * w)) if self.pad else Canvas(shape, shape)
        blur = UniformBlur(kernel, canvas)
        gain = (blur.power + weight * gradient_power(canvas.shape, image)).reciprocal()
        return canvas, blur.transfer.conj() * gain
