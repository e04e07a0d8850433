"""A camera's tone curve, as one exponent."""

from torch import Tensor

from .colour import luminance

USUAL_GAMMA = 2.2
_TOE = 0.055  # sRGB's: it keeps the slope finite at black
_DARKEST, _MIN_LIGHT = 0.2 * _TOE, 5e-4  # noise and ringing go below black


def to_light(values: Tensor, gamma: Tensor | float) -> Tensor:
    """Linear light, up to a scale and an offset that commute with any blur. It is not clipped at 1."""
    return ((values + _TOE).clamp_min(_DARKEST).log2() * gamma).exp2()


def from_light(light: Tensor, gamma: Tensor | float) -> Tensor:
    return (light.clamp_min(_MIN_LIGHT).log2() / gamma).exp2() - _TOE


def lightness(image: Tensor) -> Tensor:
    """(B, 1, H, W): luminance with a usual tone curve undone, at the photo's own mean and contrast."""
    grey, light = luminance(image), luminance(to_light(image, USUAL_GAMMA))
    spreads = [values.std((1, 2, 3), keepdim=True) for values in (grey, light)]
    centred = light - light.mean((1, 2, 3), keepdim=True)
    return grey.mean((1, 2, 3), keepdim=True) + centred * (spreads[0] / spreads[1].clamp_min(1e-9))
