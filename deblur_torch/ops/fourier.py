"""FFT sizes, transfer functions and filtering on a periodic grid."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

Shape = tuple[int, int]


def spatial_shape(image: Tensor) -> Shape:
    return image.shape[-2], image.shape[-1]


def fast_size(length: int) -> int:
    """The next length that transforms quickly: small primes only, and rich in twos."""
    step = 4 if length <= 64 else 8 if length <= 160 else 16
    size = -(-length // step) * step
    while not _has_small_primes(size):
        size += step
    return size


def _has_small_primes(number: int) -> bool:
    for prime in (2, 3, 5, 7):
        while number % prime == 0:
            number //= prime
    return number == 1


def transfer_function(kernel: Tensor, shape: Shape) -> Tensor:
    """The half spectrum, on a grid of `shape`, of a kernel whose origin is at (h // 2, w // 2)."""
    height, width = spatial_shape(kernel)
    if height > shape[0] or width > shape[1]:
        raise ValueError(f"a {height}×{width} kernel does not fit a {shape[0]}×{shape[1]} grid")
    # Rows go first and alone, since all but `height` of them are zero.
    rows = torch.fft.rfft(F.pad(kernel, (0, shape[1] - width)).roll(-(width // 2), -1))
    padded = F.pad(rows, (0, 0, 0, shape[0] - height)).roll(-(height // 2), -2)
    return torch.fft.fft(padded, dim=-2).contiguous()


def central_lags(spectrum: Tensor, shape: Shape, lags: Shape) -> Tensor:
    """The adjoint of `transfer_function`: the `lags` samples around the origin of an inverse FFT."""
    rows = _around_origin(torch.fft.ifft(spectrum, dim=-2), lags[0], -2)
    torch.view_as_real(rows)[..., :: _own_mirrors(shape), 1].zero_()  # as `hermitian` does
    return _around_origin(torch.fft.irfft(rows, n=shape[1]), lags[1], -1)


def hermitian(spectrum: Tensor, shape: Shape) -> Tensor:
    """The nearest half spectrum of a real image. For any other, cuFFT's inverse is undefined."""
    spectrum = spectrum.clone()
    columns = spectrum[..., :: _own_mirrors(shape)]
    columns.copy_((columns + columns.flip(-2).roll(1, -2).conj()) / 2)
    return spectrum


def _own_mirrors(shape: Shape) -> int:
    """The stride of the columns that are their own mirror image: the first, and the last of an even width."""
    return shape[1] if shape[1] % 2 else shape[1] // 2


def _around_origin(periodic: Tensor, count: int, dim: int) -> Tensor:
    before = periodic.narrow(dim, periodic.shape[dim] - count // 2, count // 2)
    return torch.cat([before, periodic.narrow(dim, 0, (count + 1) // 2)], dim)


def apply_filter(image: Tensor, response: Tensor) -> Tensor:
    """Multiply the image's half spectrum by `response`."""
    return torch.fft.irfft2(torch.fft.rfft2(image) * response, s=spatial_shape(image))


def power(spectrum: Tensor) -> Tensor:
    """|spectrum|², without the square root that `abs` takes."""
    return torch.addcmul(spectrum.real.square(), spectrum.imag, spectrum.imag)


def gradient_power(shape: Shape, like: Tensor) -> Tensor:
    """|∂y|² + |∂x|² of forward differences, as a half spectrum."""
    rows = torch.fft.fftfreq(shape[0], device=like.device, dtype=like.dtype)
    columns = torch.fft.rfftfreq(shape[1], device=like.device, dtype=like.dtype)
    return (2 * torch.sin(math.pi * rows)).square()[:, None] + (2 * torch.sin(math.pi * columns)).square()


def anisotropy(spectrum: Tensor, shape: Shape, lags: int) -> Tensor:
    """A half power spectrum over its geometric mean on each ring, after smoothing to `lags` lags a side."""
    rows = torch.fft.fftfreq(shape[0], device=spectrum.device, dtype=spectrum.dtype)[:, None]
    columns = torch.fft.fftfreq(shape[1], device=spectrum.device, dtype=spectrum.dtype)
    window = (-2 * ((rows * shape[0]).square() + (columns * shape[1]).square()) / lags**2).exp()
    smooth = torch.fft.rfft2(torch.fft.irfft2(spectrum, s=shape) * window).real
    logs = smooth.clamp_min(1e-12).log().flatten(-2)
    # The corners lie at a radius of 0.71, so 3 · lags rings reach them.
    rings = (torch.hypot(rows, columns[: spectrum.shape[-1]]).flatten() * (4 * lags)).long()
    totals = logs.new_zeros(*logs.shape[:-1], 3 * lags).index_add_(-1, rings, logs)
    counts = logs.new_zeros(3 * lags).index_add_(0, rings, logs.new_ones(len(rings)))
    return (logs - (totals / counts.clamp_min(1)).index_select(-1, rings)).exp().view_as(spectrum)
