"""From light to finished photos: the sensor and the camera's processing, on a whole batch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from io import BytesIO

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from ..ops.convolution import convolve
from ..ops.fourier import Shape, spatial_shape
from ..ops.groups import on_host, upload
from ..ops.kernels import offsets
from ..ops.resampling import scaled_shape
from ..ops.spots import gaussian_blur
from ..ops.tone import from_light, to_light

_LOBES = 3
_SPARE = 12  # pixels beyond a sensor, as far as its filters reach, so that a batch's padding has no effect
_REACH = 2.5  # of a Gaussian, in standard deviations


@dataclass(frozen=True)
class Sensor:
    """The settings of a `Camera`, which describes them."""

    gamma: float = 1.0
    contrast: float = 0.0
    read_noise: float = 0.0
    shot_noise: float = 0.0
    mosaic: bool = False
    denoising: float = 0.0
    sharpening: float = 0.0
    sharpening_radius: float = 1.0
    oversampling: float = 1.0
    jpeg_quality: int | None = None
    grain_size: float = 0.0


def on_some(
    chosen: Sequence[object], step: Callable[..., Tensor], images: Tensor, *settings: Tensor
) -> Tensor:
    """`images`, with `step` applied to the `chosen` ones and to their rows of `settings`."""
    rows = [row for row, is_chosen in enumerate(chosen) if is_chosen]
    if not rows:
        return images
    index = upload(torch.tensor(rows), images.device)
    return images.index_copy(0, index, step(*(part.index_select(0, index) for part in (images, *settings))))


class SensorBatch:
    """One sensor for each image of a batch (B, C, H, W). ``batch["gamma"]`` is a setting as (B, 1, 1, 1)."""

    def __init__(self, sensors: Sequence[Sensor], device: torch.device) -> None:
        self.sensors, self.device = sensors, device
        self._black, self._white = (
            to_light(torch.full((), value, device=device), self["gamma"]) for value in (0.0, 1.0)
        )

    def __getitem__(self, name: str) -> Tensor:
        return upload(torch.tensor(self._each(name), dtype=torch.float32), self.device).view(-1, 1, 1, 1)

    def light(self, scenes: Tensor) -> Tensor:
        """The light that gives `scenes`: 0 for black and 1 for white."""
        return (to_light(scenes, self["gamma"]) - self._black) / (self._white - self._black)

    def developed(self, light: Tensor) -> Tensor:
        """Clipped at white, and through the tone curve."""
        return self.toned(from_light(torch.lerp(self._black, self._white, light.clamp(0, 1)), self["gamma"]))

    def toned(self, values: Tensor) -> Tensor:
        return values - self["contrast"] * torch.sin(2 * math.pi * values) / (2 * math.pi)

    def record(self, light: Tensor, grain: Tensor) -> tuple[Tensor, Tensor]:
        """The photos of `light`, and their `Shot.noise` (B,).

        `grain` is unit noise on the sensors' pixels. A smaller sensor uses its top left corner.
        """
        shape, channels, padded = spatial_shape(light), light.shape[1], spatial_shape(grain)
        sizes = [scaled_shape(shape, factor) for factor in self._each("oversampling")]
        light = _resampled(light.clamp(0, 1.5), [shape] * len(sizes), sizes, padded).clamp_min(0)
        light, grain = (F.pad(part, (0, _SPARE) * 2, mode="replicate") for part in (light, grain))
        raw = (light + (self["read_noise"] ** 2 + self["shot_noise"] ** 2 * light).sqrt() * grain).clamp(0, 1)
        raw = on_some(self._each("mosaic"), _through_bayer, raw)
        photos, ideal = self.developed(raw), self.developed(light)
        level = 2 * _deviation(photos - ideal, sizes)
        photos = on_some(self._each("denoising"), _denoised, photos, self["denoising"], level)
        both = self._sharpened(torch.cat([photos, ideal], 1))
        photos, ideal = _resampled(both, sizes, [shape] * len(sizes), shape).clamp(0, 1).split(channels, 1)
        photos = quantised((ideal + self._smeared(photos - ideal)).clamp(0, 1), self._each("jpeg_quality"))
        # Deconvolution suffers most from the lower half of the frequencies, so only those count.
        return photos, 2 * F.avg_pool2d((photos - ideal).mean(1, keepdim=True), 2).std((1, 2, 3))

    def _sharpened(self, images: Tensor) -> Tensor:
        def unsharp_mask(images: Tensor, amount: Tensor, radius: Tensor) -> Tensor:
            return images + amount * (images - _smoothed(images, radius, self._each("sharpening_radius")))

        settings = self["sharpening"], self["sharpening_radius"]
        return on_some(self._each("sharpening"), unsharp_mask, images, *settings)

    def _smeared(self, grain: Tensor) -> Tensor:
        sizes = self._each("grain_size")
        return on_some(sizes, lambda some, size: _smoothed(some, size, sizes), grain, self["grain_size"])

    def _each(self, name: str) -> list[float]:
        return [getattr(sensor, name) or 0 for sensor in self.sensors]


def _resampled(images: Tensor, old: list[Shape], new: list[Shape], padded: Shape) -> Tensor:
    """Each image's top left `old` pixels, Lanczos-resampled to `new`, and continued to the shape `padded`."""
    if old == new:
        return images[..., : padded[0], : padded[1]]
    sizes, matrices = upload(torch.tensor([old, new], dtype=images.dtype), images.device), []
    for dim in (0, 1):
        length, count = sizes[..., dim, None, None, None]
        source, target = (
            torch.arange(side, device=images.device) for side in (images.shape[2 + dim], padded[dim])
        )
        positions = (torch.minimum(target[:, None], count - 1) + 0.5) * (length / count) - 0.5
        distance = (source - positions) / (length / count).clamp_min(1)
        weights = distance.sinc() * (distance / _LOBES).clamp(-1, 1).sinc() * (source < length)
        matrices.append(weights / weights.sum(-1, keepdim=True))
    return matrices[0] @ images @ matrices[1].mT


def _deviation(errors: Tensor, sizes: list[Shape]) -> Tensor:
    """(B, 1, 1, 1): the root mean square of each image's top left `sizes` pixels."""
    heights, widths = upload(torch.tensor(sizes), errors.device).T[..., None, None, None]
    rows, columns = (torch.arange(side, device=errors.device) for side in spatial_shape(errors))
    squares = errors.square().mean(1, keepdim=True) * ((rows[:, None] < heights) & (columns < widths))
    return (squares.sum((2, 3), keepdim=True) / (heights * widths)).sqrt()


def _smoothed(images: Tensor, sigmas: Tensor, known_sigmas: list[float]) -> Tensor:
    """`gaussian_blur` with a width for each image. The host knows them too, and sizes the filter by them."""
    radius = math.ceil(_REACH * max(known_sigmas))
    taps = offsets(2 * radius + 1, images)
    bells = torch.exp(-0.5 * (taps / sigmas).square()) * (taps.abs() <= (_REACH * sigmas).ceil())
    bells, padded = bells / bells.sum(-1, keepdim=True), F.pad(images, (radius,) * 4, mode="replicate")
    return convolve(convolve(padded, bells, "valid"), bells.mT, "valid")


def _through_bayer(raw: Tensor) -> Tensor:
    """Keep one colour in each pixel, and interpolate green, then the others' differences from it."""
    from kornia.color import CFA, raw_to_rgb, rgb_to_raw  # slow to import

    height, width = spatial_shape(raw)
    raw = F.pad(raw, (0, width % 2, 0, height % 2), mode="replicate")
    mosaic = rgb_to_raw(raw, CFA.BG)
    bilinear = raw_to_rgb(mosaic, CFA.BG)
    # The colour that a pixel did see has its detail, which the other two share.
    detail = mosaic - rgb_to_raw(gaussian_blur(bilinear, 0.85), CFA.BG)
    is_green = torch.eye(3, device=raw.device)[1].view(1, 3, 1, 1).expand_as(raw[:1])
    green = torch.lerp(bilinear[:, 1:2] + 0.7 * detail, mosaic, rgb_to_raw(is_green, CFA.BG))
    return (green + raw_to_rgb(mosaic - green, CFA.BG))[..., :height, :width]


def _denoised(images: Tensor, strength: Tensor, level: Tensor) -> Tensor:
    """Smooth the colours, and core the brightness: detail weaker than `level` goes."""
    smooth = gaussian_blur(images, 1.2)
    detail = (images - smooth).mean(1, keepdim=True)
    cored = detail * detail.square() / (detail.square() + level**2 + 1e-12)
    return torch.lerp(images, smooth + cored, strength)


def quantised(photos: Tensor, jpeg_qualities: Sequence[float]) -> Tensor:
    """(B, C, H, W) after files of 8 bits, which are JPEGs where the quality is not 0.

    The codec is Pillow's on a CPU, and kornia's elsewhere.
    """
    qualities = [quality for quality in jpeg_qualities if quality]

    def by_pillow(codes: Tensor) -> Tensor:
        pictures = map(_through_jpeg, codes.byte().permute(0, 2, 3, 1).numpy(), qualities)
        return torch.from_numpy(np.stack(list(pictures))).permute(0, 3, 1, 2).to(codes)

    def by_kornia(codes: Tensor) -> Tensor:
        from kornia.enhance import jpeg_codec_differentiable

        decoded = jpeg_codec_differentiable(
            codes.expand(-1, 3, -1, -1) / 255, torch.tensor(qualities).float()
        )
        return (255 * decoded[:, : codes.shape[1]]).round().clamp(0, 255)

    return on_some(jpeg_qualities, by_pillow if on_host(photos) else by_kornia, (255 * photos).round()) / 255


def _through_jpeg(codes: np.ndarray, quality: float) -> np.ndarray:
    file = BytesIO()
    Image.fromarray(codes if codes.shape[2] == 3 else codes[..., 0]).save(file, "JPEG", quality=int(quality))
    return np.asarray(Image.open(file)).reshape(codes.shape)
