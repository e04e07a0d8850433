"""From light to a finished photo: the sensor, and the processing that a camera does unasked."""

import math
from dataclasses import dataclass, replace
from io import BytesIO

import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from ..ops.blur import GridBlur
from ..ops.borders import Canvas
from ..ops.convolution import keep_sign
from ..ops.fourier import Shape, apply_filter, spatial_shape, transfer_function
from ..ops.kernels import reframe
from ..ops.resampling import resize, scaled_shape
from ..ops.spots import gaussian_blur
from ..ops.tone import from_light, to_light
from .dice import Dice
from .optics import Exposure
from .paths import straight

GRID = (7, 7)  # odd, so that one cell lies in the middle


@dataclass(frozen=True)
class Shot:
    """A simulated photo and its answer.

    Attributes
    ----------
    blurred, sharp : Tensor
        (C, H, W) from 0 to 1: the photo, and the scene through the same tone curve with no blur or noise.
    kernel, kernels : Tensor
        (s, s) in the photo's middle, and (rows, columns, s, s) over the frame.
    noise : float
        The white noise, in the mean of the channels, that would do as much harm as all that the camera added.

    Examples
    --------
    >>> from deblur_torch.simulate import Camera, Dice, Exposure
    >>> dice = Dice(0)
    >>> shot = Camera().shoot(dice.rand(3, 64, 64), Exposure.draw(dice, longest=9), dice)
    >>> round(float(shot.kernel.sum()), 3)
    1.0
    """

    blurred: Tensor
    sharp: Tensor
    kernel: Tensor
    kernels: Tensor
    noise: float


@dataclass(frozen=True)
class Camera:
    """A sensor and its processing. The defaults do nothing but round to 8 bits.

    Attributes
    ----------
    gamma, contrast : float
        The tone curve's exponent, 1 for a linear sensor; and the S that a maker adds to it, from 0 to 1.
    read_noise, shot_noise : float
        Standard deviations in light, where white is 1. The second holds at white, and follows the light's
        root.
    mosaic : bool
        A Bayer filter, and the interpolation that undoes it.
    denoising : float
        The share of the grain that is smoothed away.
    sharpening, sharpening_radius : float
        The amount of an unsharp mask, and its radius in pixels.
    oversampling : float
        The sensor's pixels for each of the photo's, along a side.
    jpeg_quality : int or None
        From 1 to 100, or no JPEG.
    grain_size : float
        The standard deviation, in pixels, by which later resampling has smeared the grain.

    Examples
    --------
    >>> from deblur_torch.simulate import Camera, Dice, Exposure
    >>> dice = Dice(0)
    >>> shot = Camera.draw(dice).shoot(dice.rand(3, 96, 96), Exposure.draw(dice, longest=9), dice)
    >>> shot.blurred.shape == shot.sharp.shape
    True
    """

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

    @classmethod
    def draw(cls, dice: Dice) -> "Camera":
        """Anything from a raw converter's clean output to a compact's JPEG in poor light."""
        grain, processed = dice.log_uniform(0.002, 0.035), dice.chance(0.85)
        return cls(
            gamma=dice.uniform(1.8, 2.5) if processed else 1.0,
            contrast=dice.uniform(0, 0.5) * processed,
            read_noise=grain * dice.log_uniform(0.02, 0.15),
            shot_noise=grain,
            mosaic=dice.chance(0.7),
            denoising=dice.uniform(0.3, 1.0) if dice.chance(0.5) else 0.0,
            sharpening=dice.uniform(0.1, 1.0) if dice.chance(0.5) else 0.0,
            sharpening_radius=dice.uniform(0.6, 1.5),
            oversampling=dice.log_uniform(0.8, 1.8) if dice.chance(0.3) else 1.0,
            jpeg_quality=round(dice.uniform(62, 98)) if dice.chance(0.75) else None,
        )

    def shoot(
        self, scene: Tensor, exposure: Exposure, dice: Dice, *, periodic: bool = False, layered: bool = False
    ) -> Shot:
        """Photograph `scene` (C, H, W), given as it would look sharp, with lights above 1 where they clip.

        The photo lacks the margin that the blur reaches from outside the scene. A `periodic` scene
        wraps around instead, under the middle's kernel. Of a `layered` one a part is sharp or has another
        blur, as a subject that moves or lies at another depth.
        """
        shape = spatial_shape(scene)
        kernels = exposure.kernels(shape, GRID if exposure.roll and not periodic else (1, 1))
        margin = 0 if periodic else kernels.shape[-1] // 2
        if min(shape) < max(kernels.shape[-1], 2 * margin + 8):
            raise ValueError(
                f"a blur of {kernels.shape[-1]} px is too large for a scene of {shape[1]}×{shape[0]}"
            )
        inside = (..., slice(margin, shape[0] - margin), slice(margin, shape[1] - margin))
        light = blur_light(self.light(scene), kernels)
        light = _with_layer(light, self.light(scene), exposure, dice) if layered else light
        blurred, noise = self.record(light[inside], dice)
        middle = kernels[kernels.shape[0] // 2, kernels.shape[1] // 2]
        return Shot(blurred, self._toned(scene[inside].clamp(0, 1)), middle, kernels, noise)

    def light(self, scene: Tensor) -> Tensor:
        """The light that gives `scene`: 0 for black and 1 for white."""
        black, white = to_light(torch.tensor([0.0, 1.0]), self.gamma)
        return (to_light(scene, self.gamma) - black) / (white - black)

    def record(self, light: Tensor, dice: Dice) -> tuple[Tensor, float]:
        """The photo of `light` (C, H, W), and its `Shot.noise`."""
        shape = spatial_shape(light)
        light = resize(light[None].clamp(0, 1.5), scaled_shape(shape, self.oversampling), 3).clamp_min(0)
        grain = (self.read_noise**2 + self.shot_noise**2 * light).sqrt() * dice.randn(*light.shape)
        raw = (light + grain).clamp(0, 1)
        both = self.developed(torch.cat([_through_bayer(raw) if self.mosaic else raw, light.clamp_max(1)]))
        if self.denoising:
            both[:1] = _denoised(both[:1], self.denoising, 2 * float((both[0] - both[1]).std()))
        if self.sharpening:
            both = both + self.sharpening * (both - gaussian_blur(both, self.sharpening_radius))
        photo, ideal = resize(both, shape, 3).clamp(0, 1)
        if self.grain_size:
            photo = (ideal + gaussian_blur((photo - ideal)[None], self.grain_size)[0]).clamp(0, 1)
        photo = stored(photo, self.jpeg_quality)
        # Deconvolution suffers most from the lower half of the frequencies, so only those count.
        return photo, 2 * float(F.avg_pool2d((photo - ideal).mean(0, keepdim=True), 2).std())

    def reduced(self, factor: float) -> "Camera":
        """What is left of this camera's traces in a photo that was scaled down by `factor`, 2 or more."""
        plain = Camera(self.gamma, self.contrast)
        return replace(plain, read_noise=self.read_noise / factor, shot_noise=self.shot_noise / factor)

    def developed(self, light: Tensor) -> Tensor:
        black, white = to_light(torch.tensor([0.0, 1.0]), self.gamma)
        return self._toned(from_light(black + light.clamp(0, 1) * (white - black), self.gamma))

    def _toned(self, values: Tensor) -> Tensor:
        return values - self.contrast * torch.sin(2 * math.pi * values) / (2 * math.pi)


def blur_light(light: Tensor, kernels: Tensor) -> Tensor:
    """(C, H, W) under a grid of `kernels` (rows, columns, s, s). The borders wrap around."""
    shape: Shape = spatial_shape(light)
    if kernels.shape[-1] == 1:
        return light
    if kernels.shape[:2] == (1, 1):
        blurred = apply_filter(light, transfer_function(kernels[0], shape))
    else:
        blurred = GridBlur(kernels[None], Canvas(shape, shape))(light[None])[0]
    return keep_sign(blurred, light, kernels)


def _with_layer(blurred: Tensor, light: Tensor, exposure: Exposure, dice: Dice) -> Tensor:
    share, shape = dice.uniform(0.2, 1.5) * dice.chance(0.5), spatial_shape(light)
    other = replace(exposure, trail=share * exposure.trail, defocus=share * exposure.defocus, softness=0.2)
    if exposure.trail > exposure.defocus and dice.chance(0.45):  # the subject goes its own way
        other = replace(other, path=straight(dice), trail=dice.uniform(0.4, 1.5) * exposure.trail)
    kernel = other.kernels(shape)[0]
    kernel = reframe(kernel, min(kernel.shape[-1], (min(shape) - 1) | 1))
    outline = F.interpolate(dice.randn(1, 1, 3, 3), shape, mode="bicubic")[0]
    return torch.lerp(
        blurred, blur_light(light, kernel[None]), torch.sigmoid(outline * dice.log_uniform(3, 40))
    )


def _through_bayer(raw: Tensor) -> Tensor:
    """Keep one colour in each pixel, and interpolate green, then the others' differences from it."""
    if raw.shape[1] != 3:
        return raw
    from kornia.color import CFA, raw_to_rgb, rgb_to_raw  # slow to import

    height, width = spatial_shape(raw)
    raw = F.pad(raw, (0, width % 2, 0, height % 2), mode="replicate")
    mosaic = rgb_to_raw(raw, CFA.BG)
    bilinear = raw_to_rgb(mosaic, CFA.BG)
    # The colour that a pixel did see has its detail, which the other two share.
    detail = mosaic - rgb_to_raw(gaussian_blur(bilinear, 0.85), CFA.BG)
    saw_green = rgb_to_raw(torch.tensor([0.0, 1.0, 0.0]).view(1, 3, 1, 1).expand_as(raw), CFA.BG)
    green = torch.lerp(bilinear[:, 1:2] + 0.7 * detail, mosaic, saw_green)
    return (green + raw_to_rgb(mosaic - green, CFA.BG))[..., :height, :width]


def _denoised(image: Tensor, strength: float, level: float) -> Tensor:
    """Smooth the colours, and core the brightness: detail weaker than `level` goes."""
    smooth = gaussian_blur(image, 1.2)
    detail = (image - smooth).mean(1, keepdim=True)
    cored = detail * detail.square() / (detail.square() + level**2 + 1e-12)
    return torch.lerp(image, smooth + cored, strength)


def stored(photo: Tensor, jpeg_quality: int | None) -> Tensor:
    """(C, H, W) after a file of 8 bits, or a JPEG. torchvision's codecs are deprecated, so it is Pillow's."""
    codes = (255 * photo).round().byte()
    if jpeg_quality is None:
        return codes / 255
    file = BytesIO()
    Image.fromarray(codes.permute(1, 2, 0).squeeze(2).numpy()).save(file, "JPEG", quality=jpeg_quality)
    decoded = torch.frombuffer(bytearray(Image.open(file).tobytes()), dtype=torch.uint8)
    return decoded.view(*spatial_shape(photo), -1).permute(2, 0, 1).contiguous() / 255
