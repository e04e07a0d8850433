"""Section 4: |k̂| slice by slice, with a scale, an offset and a support for each direction."""

import math

import torch
from torch import Tensor, nn

from ...config.checks import require_above, require_choice, require_count, require_non_negative
from ...ops.borders import raised_cosine
from ...ops.filters import lower_median
from ...ops.groups import upload
from ...ops.kernels import normalise, offsets
from ...ops.projection import Projection
from .whitening import MIN_POWER, Magnitude, autocorrelation, derivative_correlations

_MEDIAN_SAMPLES = 6  # on each side, at least; neighbouring directions are nearly alike


class DirectionalSpectrum(nn.Module):
    """The kernel's magnitude spectrum under Eq. 8: a power law with a scale c_θ for each direction.

    A projection's autocorrelation is the projection of the autocorrelation, so the image is read by one FFT.

    Parameters
    ----------
    slopes : int or None
        Directions in each quarter turn, raised to the grid's side. None puts a slice through every frequency.
    reach : int or None
        Products of pixels fade out over this distance along a projection's lines, or two kernel sizes if that
        is more. None keeps whole lines.
    subtract_noise : bool
        Take the autocorrelation of white noise out of the photo's.
    even_contrast : bool
        Weigh strong derivatives down, so that a few edges do not dominate.
    residue_exponent : float or None
        Deconvolve f_θ by (1 + lag) to minus this power, the correlation that whitening leaves. None skips it.
    support_slope : float or None
        The first supports change by at most so many kernel sizes a radian. None sets no limit.
    support_level : float
        Later supports end where the kernel's projected autocorrelation falls below this share of its peak.
    baseline : str
        The offset −m_θ is f_θ at the support's "end", or its "lowest" value within.
    median_radius : int
        Of a median filter across directions.
    """

    learnable = ("residue_exponent",)

    def __init__(
        self,
        slopes: int | None,
        reach: int | None,
        subtract_noise: bool,
        even_contrast: bool,
        residue_exponent: float | None,
        support_slope: float | None,
        support_level: float,
        baseline: str,
        median_radius: int,
    ) -> None:
        super().__init__()
        require_count(**_given(slopes=slopes, reach=reach))
        require_above(1, **_given(residue_exponent=residue_exponent))
        require_non_negative(support_level=support_level, **_given(support_slope=support_slope))
        require_choice(("end", "lowest"), baseline=baseline)
        require_count(0, median_radius=median_radius)
        self.slopes, self.reach, self.subtract_noise = slopes, reach, subtract_noise
        self.even_contrast, self.residue_exponent = even_contrast, residue_exponent
        self.support_slope, self.support_level = support_slope, support_level
        self.baseline, self.median_radius = baseline, median_radius

    def forward(self, grey: Tensor, noise: Tensor, size: int, grid: int) -> Magnitude:
        slopes = self._slopes(grid, grey)
        measured = self._measure(grey, noise, size, slopes)  # f_θ

        def magnitude_given(kernel: Tensor | None) -> Tensor:
            if kernel is None:
                supports = self._first_supports(measured, slopes, size)
            else:
                supports = self._supports_of(kernel, slopes, measured.shape[-1])
            power = assemble(self._normalised(measured, supports), slopes, grid)
            return power.clamp_min(MIN_POWER).sqrt()[:, None]

        return magnitude_given

    def _slopes(self, grid: int, like: Tensor) -> Tensor:
        """Rising from −1 to below 1: evenly, or so that a slice passes through every frequency."""
        if self.slopes is None:
            exact = {rise / run for run in range(1, grid // 2 + 1) for rise in range(-run, run)}
            return upload(torch.tensor(sorted(exact), device="cpu", dtype=like.dtype), like.device)
        count = max(self.slopes, grid)
        return (torch.arange(count, device=like.device, dtype=like.dtype) + 0.5) * (2 / count) - 1

    def _measure(self, grey: Tensor, noise: Tensor, size: int, slopes: Tensor) -> Tensor:
        """Eq. 12: f_θ as (B, directions, lags), with lag 0 in the middle."""
        reach = max(grey.shape[-2:]) if self.reach is None else max(self.reach, 2 * size)
        noise = noise if self.subtract_noise else torch.zeros_like(noise)
        for_x, for_y = derivative_correlations(grey, noise, reach, self.even_contrast).split(1, 1)
        if self.reach is not None:
            # Pixels far apart along a line share no blur: their products only add variance.
            rise = raised_cosine(reach, grey)
            fade = torch.cat([rise, rise.new_ones(1), rise.flip(0)])
            for_x, for_y = for_x * fade[:, None], for_y * fade
        measured = Projection(3 * size | 1)(for_x, slopes, for_y)[:, 0]
        if self.residue_exponent is None:
            return measured
        # Whitening leaves a sharp photo a correlation of about (1 + |lag|)^−exponent, not a delta.
        residue = (1 + offsets(measured.shape[-1], grey).abs()) ** -self.residue_exponent
        response = torch.fft.rfft(torch.fft.ifftshift(residue)).real
        return torch.fft.irfft(torch.fft.rfft(measured) / response, n=measured.shape[-1])

    def _first_supports(self, measured: Tensor, slopes: Tensor, size: int) -> Tensor:
        """(B, directions): s_θ = argmin f_θ, lowered until it changes slowly enough with θ."""
        supports = measured.narrow(-1, measured.shape[-1] // 2, size).argmin(-1).to(measured.dtype)
        if self.support_slope is None:
            return supports
        # Three half turns, so that the middle one has neighbours on both sides.
        angles = torch.cat([slopes.atan() + quarter * math.pi / 2 for quarter in range(6)])
        ramp, repeated = self.support_slope * size * angles, supports.repeat(1, 3)
        from_before = (repeated - ramp).cummin(-1).values + ramp
        from_after = (repeated + ramp).flip(-1).cummin(-1).values.flip(-1) - ramp
        return from_before.minimum(from_after).chunk(3, -1)[1].round()

    def _supports_of(self, kernel: Tensor, slopes: Tensor, length: int) -> Tensor:
        """The first lag past which R_Pθ(k) stays below `support_level` of its peak."""
        correlation = autocorrelation(kernel, (kernel.shape[-2] - 1, kernel.shape[-1] - 1))
        projected = Projection(length)(correlation[:, None], slopes)[:, 0]
        above = projected > self.support_level * projected.amax(-1, keepdim=True)
        return (above * offsets(length, kernel)).amax(-1) + 1

    def _normalised(self, measured: Tensor, supports: Tensor) -> Tensor:
        """g_θ / c_θ ≈ R_Pθ(k): zero from s_θ on, non-negative, and with a sum of 1."""
        middle = measured.shape[-1] // 2
        supports = supports.clamp(1, middle)[..., None]
        outside = offsets(measured.shape[-1], measured).abs() > supports
        if self.baseline == "end":
            floor = measured.gather(-1, middle + supports.long())  # −m_θ
        else:
            floor = measured.masked_fill(outside, math.inf).amin(-1, keepdim=True)
        profiles = _unit_sums((measured - floor).clamp_min(0).masked_fill(outside, 0))
        if not self.median_radius:
            return profiles
        radius, count = self.median_radius, profiles.shape[1]
        # A profile is even, so half of it will do.
        around = profiles[:, torch.arange(-radius, count + radius, device=profiles.device) % count, middle:]
        half = lower_median(around.unfold(1, 2 * radius + 1, 1)[..., :: max(1, radius // _MEDIAN_SAMPLES)])
        return _unit_sums(torch.cat([half[..., 1:].flip(-1), half], -1))


def assemble(profiles: Tensor, slopes: Tensor, grid: int) -> Tensor:
    """Eq. 10: half power spectra (B, grid, grid // 2 + 1) from the autocorrelations of projections."""
    rows = torch.fft.ifftshift(offsets(grid, profiles))[:, None]
    columns = torch.arange(grid // 2 + 1, device=profiles.device, dtype=profiles.dtype)
    lags = offsets(profiles.shape[-1], profiles)
    slices = profiles @ torch.cos(lags[:, None] * columns * (2 * math.pi / grid))
    # A direction's place on the half turn: its slope, plus 2 for the steep ones.
    steep = rows.abs() > columns
    place = torch.where(steep, 2 - columns / rows, rows / columns.clamp_min(1))
    places = torch.cat([slopes, slopes + 2])
    nearest = torch.bucketize(place, (places[1:] + places[:-1]) / 2)
    return slices[:, nearest, rows.abs().maximum(columns).long()]


def _unit_sums(profiles: Tensor) -> Tensor:
    return normalise(profiles[..., None, :])[..., 0, :]


def _given(**settings: float | None) -> dict:
    return {name: value for name, value in settings.items() if value is not None}
