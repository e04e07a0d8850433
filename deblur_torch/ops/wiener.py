"""The closed-form deconvolution step that most solvers here are built on."""

import copy

import torch
from torch import Tensor, nn

from .blur import UniformBlur
from .borders import Canvas
from .convolution import check_images, kernels_for
from .fourier import gradient_power, spatial_shape
from .operator import Operator


class WienerSystem(nn.Module):
    r"""The data step of half-quadratic splitting: :math:`\arg\min_x \|k * x - y\|^2 + \beta \|L x - t\|^2`.

    It is `WienerSolve` with the transforms kept, for many weights β and targets t on one periodic grid.

    Parameters
    ----------
    spectrum : Tensor
        The half spectrum of y on the canvas.
    blur : UniformBlur
        The kernel k.
    canvas : Canvas
        The grid.
    prior_power : Tensor or float
        The power spectrum of L: 1 for a target image, or that of the gradient.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.ops import Canvas, UniformBlur, WienerSystem
    >>> y, canvas = torch.rand(1, 1, 8, 8), Canvas((8, 8), (8, 8))
    >>> system = WienerSystem(torch.fft.rfft2(y), UniformBlur(torch.ones(1, 1), canvas), canvas, 1.0)
    >>> torch.allclose(system(1.0, pull=3 * y), 2 * y, atol=1e-5)  # halfway between y and the target
    True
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
        weight = for_each_image(weight, self.data)[..., None]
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


def for_each_image(weight: Tensor | float, batch: Tensor) -> Tensor:
    """A number, one for each image (B,), or a tensor (B, C, 1, 1), shaped to broadcast against images."""
    if not isinstance(weight, Tensor):
        return batch.new_full((), weight)
    if weight.ndim == 1 and len(weight) not in (1, len(batch)) and len(batch) > 1:
        raise ValueError(f"expected one weight, or one for each of {len(batch)} images; got {len(weight)}")
    return weight.view(-1, 1, 1, 1) if weight.ndim == 1 else weight


def _for_both_parts(power: Tensor) -> Tensor:
    return torch.view_as_real(torch.complex(power, power))


class WienerSolve(Operator):
    r"""Deconvolve in closed form: :math:`\arg\min_x \|k * x - y\|^2 + \lambda \|\nabla x\|^2`.

    It takes images (B, C, H, W), a kernel as `Convolution` does, and the `weight` λ: a number, or one for
    each image (B,). A larger one gives less noise and less detail.

    Parameters
    ----------
    pad : bool
        Extend the image smoothly first, so that its borders do not ring. Otherwise it is taken as periodic.

    Examples
    --------
    >>> import torch
    >>> from deblur_torch.ops import WienerSolve
    >>> WienerSolve()(torch.rand(1, 3, 32, 32), torch.ones(3, 3) / 9, weight=0.01).shape
    torch.Size([1, 3, 32, 32])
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
    blur, slopes = UniformBlur(kernels_for(padded, kernel), canvas), gradient_power(canvas.shape, padded)
    return WienerSystem(torch.fft.rfft2(padded), blur, canvas, slopes)(weight)
