"""The closed-form deconvolution step that most solvers here are built on."""

import copy

import torch
from torch import Tensor, nn

from .blur import UniformBlur
from .borders import Canvas
from .convolution import check_images
from .fourier import gradient_power, spatial_shape
from .operator import Operator


class WienerSystem(nn.Module):
    """argmin ‖k * x − y‖² + weight ‖L x − t‖² on a periodic grid, for many weights and targets t.

    `spectrum` is y's half spectrum and `prior_power` is |L|²: 1 for an image, or `gradient_power`.
    It is `WienerSolve` with the transforms kept, as the loops of the methods and the solvers run it.
    """

    def __init__(self, spectrum: Tensor, blur: UniformBlur, canvas: Canvas, prior_power: Tensor | float):
        super().__init__()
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

    def forward(self, weight: Tensor | float, pull: Tensor | None = None) -> Tensor:
        """`pull` is Lᵀt, or None for a target of zero."""
        return torch.fft.irfft2(self.solve_spectrum(weight, pull), s=self.shape)

    solve = forward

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
        canvas = self._canvas(blurred, kernel)
        return canvas.crop(_solved(canvas.wrap(blurred), kernel, weight, canvas))

    def adjoint(self, sharp: Tensor, kernel: Tensor, weight: Tensor | float = 0.01) -> Tensor:
        canvas = self._canvas(sharp, kernel)
        # The filter's adjoint is the same filter on the picture turned by 180°.
        turned = _solved(canvas.embed(sharp).flip(-2, -1), kernel, weight, canvas)
        return canvas.wrap_adjoint(turned.flip(-2, -1))

    def _canvas(self, image: Tensor, kernel: Tensor) -> Canvas:
        (h, w), shape = spatial_shape(kernel), spatial_shape(image)
        return Canvas.around(image, (2 * h, 2 * w)) if self.pad else Canvas(shape, shape)


def _solved(padded: Tensor, kernel: Tensor, weight: Tensor | float, canvas: Canvas) -> Tensor:
    slopes = gradient_power(canvas.shape, padded)
    return WienerSystem(torch.fft.rfft2(padded), UniformBlur(kernel, canvas), canvas, slopes)(weight)
