"""A camera's tone curve, as one exponent."""

from torch import Tensor

_TOE = 0.055  # sRGB's: it keeps the slope finite at black
_DARKEST = 0.2 * _TOE  # noise and ringing go below black


def to_light(values: Tensor, gamma: Tensor | float) -> Tensor:
    """What is proportional to light, up to an offset that no blur changes. Values above 1 go on rising."""
    return ((values + _TOE).clamp_min(_DARKEST).log2() * gamma).exp2()


def from_light(light: Tensor, gamma: Tensor | float) -> Tensor:
    return (light.clamp_min(1e-7).log2() / gamma).exp2() - _TOE
