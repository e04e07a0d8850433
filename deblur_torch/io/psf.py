"""From a PSF as it was measured or stored to a kernel. Each step adds what it assumed to `notes`."""

import numpy as np
import scipy  # its submodules load on first use

from .decoding import Refusal

_FAINT = 0.02  # of the peak
_MIN_SIDE = 7  # a smaller frame has no background to speak of
_TOUCHING = np.ones((3, 3))


def rim(values: np.ndarray) -> np.ndarray:
    """The pixels along the frame's four sides."""
    return np.concatenate([values[0], values[-1], values[1:-1, 0], values[1:-1, -1]])


def plane_in_focus(stack: np.ndarray, notes: list[str]) -> np.ndarray:
    """Of (planes, h, w), the one whose light is most concentrated."""
    if len(stack) == 1:
        return stack[0]
    light = stack - np.median(stack, (1, 2), keepdims=True)
    energies = np.square(light).sum((1, 2))
    if (np.ptp(energies) <= 1e-6 * energies.max() and (stack != stack[0]).any()) or not energies.any():
        raise Refusal(f"has {len(stack)} planes, and none is in focus: expected one 2-D kernel, or a z-stack")
    best = int(energies.argmax())
    notes.append(f"the kernel's {len(stack)} planes were taken as a z-stack: plane {best + 1} is in focus")
    return stack[best]


def unwrapped(values: np.ndarray, notes: list[str]) -> np.ndarray:
    """With the origin in the middle, if the kernel lies in pieces around the corners as an FFT wants it."""
    if min(values.shape) < _MIN_SIDE - 2:
        return values
    shifted = np.fft.fftshift(values)
    given, other = (_support(part) for part in (values, shifted))
    pieces = [scipy.ndimage.label(support, _TOUCHING)[1] for support in (given, other)]
    reach = [np.ptp(np.argwhere(support), axis=0).sum() if support.any() else 0 for support in (given, other)]
    if pieces[1] >= pieces[0] or reach[1] >= reach[0]:
        return values
    notes.append("the kernel's origin was taken to be in its corner")
    return shifted


def without_background(values: np.ndarray, notes: list[str]) -> np.ndarray:
    """Subtract the camera's offset from a measured bead, and zero the noise around it."""
    if min(values.shape) < _MIN_SIDE:
        return values
    offset = float(np.median(rim(values)))
    corners = values[1:, 1:] - values[1:, :-1] - values[:-1, 1:] + values[:-1, :-1]
    noise, light = 0.74 * float(np.median(np.abs(corners))), values - offset
    is_level = np.mean(np.abs(light) <= 2 * noise + 1e-9 * abs(offset)) > 0.4
    matters = (abs(offset) + 0.4 * noise) * values.size > 0.02 * light.clip(0).sum()
    is_clean = np.mean(rim(values) == 0) > 0.5
    if is_clean or not (is_level and matters and light.max() > 10 * noise and light.max() > 0):
        return values
    means = scipy.ndimage.uniform_filter(light, 3, mode="constant")
    glows, _ = scipy.ndimage.label(means > 2 * noise / 3, _TOUCHING)
    certain = np.unique(glows[means > 5 * noise / 3])
    notes.append(f"a background of {offset:.4g}, with noise of {noise:.2g}, was taken off the kernel")
    return (light * np.isin(glows, certain[certain > 0])).clip(0)


def without_padding(kernel: np.ndarray, notes: list[str]) -> np.ndarray:
    """Cropped to its support if that is a small part of the frame, and centred if it is far off."""
    shape, places = np.array(kernel.shape), np.argwhere(_support(kernel))
    extent = np.ptp(places, axis=0).max() + 1
    centre = np.rint(scipy.ndimage.center_of_mass(kernel * _support(kernel))).astype(int)
    outside = np.maximum(places.min(0) - shape // 2, shape // 2 - places.max(0)).max()
    is_astray = outside > max(3, extent / 4)
    if is_astray:
        notes.append(
            f"the kernel lies far from its frame's middle, so {centre.tolist()} was taken as its origin"
        )
    origin = centre if is_astray else shape // 2
    rows, columns = (np.abs(np.arange(side) - own) for side, own in zip(shape, origin, strict=True))
    enclosed = np.bincount(np.maximum(rows[:, None], columns).ravel(), kernel.ravel()).cumsum()
    radius = int(np.searchsorted(enclosed, (1 - 1e-5) * enclosed[-1]))
    is_padded = shape.min() > max(64, 2 * (2 * radius + 1))
    if is_padded:
        notes.append(f"the kernel was cut from {shape[1]}×{shape[0]} to {2 * radius + 1}×{2 * radius + 1}")
    if not (is_padded or is_astray):
        return kernel
    cut = np.pad(kernel, radius)[origin[0] :, origin[1] :][: 2 * radius + 1, : 2 * radius + 1]
    return cut / cut.sum()


def check_frame(kernel: np.ndarray, notes: list[str]) -> None:
    """Refuse a photo, and warn of a kernel that its frame seems to cut off."""
    lit = kernel > _FAINT * kernel.max()
    if min(kernel.shape) >= 64 and lit.mean() > 0.5:
        relief = kernel - kernel.mean()
        if (relief * relief[::-1, ::-1]).sum() < 0.7 * np.square(relief).sum():
            raise Refusal("looks like a photo, not a kernel: it is bright all over, and not symmetric")
    if min(kernel.shape) >= _MIN_SIDE and rim(lit).mean() > 0.5:
        notes.append("the kernel fills its frame: it may be cut off, or have a background")


def _support(values: np.ndarray) -> np.ndarray:
    ground = np.median(values)
    return values - ground > 5 * _FAINT * (values.max() - ground) if values.max() > ground else values > 0
