"""Notes on how a blur that the user gave fits the photo."""

from ..blur import Blur, Line, Rotation, Uniform
from ..blur.kernels import trimmed
from ..nonblind.subject import bounding_box
from ..nonblind.turned import fits_better_turned
from .inputs import Inputs
from .problem import Estimate
from .restoration import is_per_channel, restored_part

_MIRRORED = (
    "the line fits clearly better with its angle's sign changed: angles run anticlockwise on the screen"
)
_TURNED = "the kernel fits this photo clearly better when turned by 180°: was it meant for correlation?"


def orientation_notes(inputs: Inputs, found: Estimate) -> list[str]:
    """For a kernel that was written under another convention. Reads back from the device."""
    blur, part = found.blur, restored_part(inputs, found)
    pixels = inputs.pixels if part is None else inputs.pixels[bounding_box(part)]
    if isinstance(blur, Line):
        return [_MIRRORED] * fits_better_turned(pixels, blur.kernel, (-2,))
    is_bare = isinstance(blur, Uniform) and blur.error is None and not is_per_channel(blur, inputs.pixels)
    return [_TURNED] * (is_bare and fits_better_turned(pixels, trimmed(blur).kernel))


def frame_notes(inputs: Inputs, blur: Blur) -> list[str]:
    height, width = inputs.pixels.shape[-2:]
    if not isinstance(blur, Rotation) or tuple(blur.shape) == (height, width):
        return []
    return [
        f"the rotation is of a {blur.shape[1]}×{blur.shape[0]} frame and this one is {width}×{height}:"
        " its kernels were spread over this frame at their own size, which fits neither a crop nor a resize"
    ]
