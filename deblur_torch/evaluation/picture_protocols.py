"""How each data set's published PSNR and SSIM are computed. Images are (C, H, W), on the CPU."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import ModuleType

import numpy as np
import torch
from torch import Tensor

from ..io.decoding import import_extra
from .cases import Sample
from .metrics import ssim
from .picture_sets import read_frames
from .pictures import Comparison, compare_with_frames, matched

_SIGMA, _RADIUS = 1.5, 5  # SSIM's window, from Wang et al. 2004
_LUMINANCE_FLOOR, _CONTRAST_FLOOR = 0.01**2, 0.03**2
_ECC_STEPS, _ECC_SMOOTHING = 100, 5


@dataclass(frozen=True)
class Scoring:
    """`compare(picture, sample, border)` gives what is compared. `metrics` are those that papers report."""

    description: str
    compare: Callable[[Tensor, Sample, int], Comparison]
    ssim: Callable[[Comparison], float]
    metrics: tuple[str, ...] = ("psnr", "ssim")


def opencv() -> ModuleType:
    return import_extra("cv2", "realblur", "RealBlur's alignment")


def _in_place(picture: Tensor, sample: Sample, border: int, eight_bits: bool = False) -> Comparison:
    """The whole picture: these protocols leave out no border."""
    sides = (picture, sample.true_image)
    height, width = (min(side.shape[dim] for side in sides) for dim in (1, 2))
    picture, sharp = matched(sides[0][:, :height, :width], sides[1][:, :height, :width], 0)
    if eight_bits:
        picture, sharp = ((255 * side).round() / 255 for side in (picture, sharp))
    return Comparison(float((picture - sharp).double().square().mean()), picture, sharp)


def _nearest_frame(picture: Tensor, sample: Sample, border: int) -> Comparison:
    frames = read_frames(sample.frames) if sample.frames else [sample.true_image]
    return compare_with_frames(picture, frames, border)


def _after_ecc(picture: Tensor, sample: Sample, border: int) -> Comparison:
    """A least-squares gain, and then the homography of greatest correlation (Evangelidis & Psarakis).

    OpenCV fits and warps, since the published figures depend on its smoothing and its interpolation.
    """
    cv2, plain = opencv(), _in_place(picture, sample, border, eight_bits=True)
    gain = (plain.picture * plain.sharp).sum() / plain.picture.square().sum().clamp_min(1e-12)
    sides = [side.expand(3, -1, -1) for side in (plain.sharp, gain * plain.picture)]
    target, moving = (side.permute(1, 2, 0).contiguous().numpy() for side in sides)
    pose, warning = np.eye(3, dtype=np.float32), None
    try:
        greys = [cv2.cvtColor(side, cv2.COLOR_RGB2GRAY) for side in (target, moving)]
        stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, _ECC_STEPS, 0)
        _, pose = cv2.findTransformECC(*greys, pose.copy(), cv2.MOTION_HOMOGRAPHY, stop, None, _ECC_SMOOTHING)
    except cv2.error:
        warning = "The alignment did not converge, so only the gain was fitted."

    def warp(image: np.ndarray, interpolation: int, outside: int) -> Tensor:
        flags = interpolation | cv2.WARP_INVERSE_MAP
        return torch.from_numpy(cv2.warpPerspective(image, pose, image.shape[1::-1], None, flags, outside))

    mask = warp(np.ones_like(target[..., 0]), cv2.INTER_NEAREST, cv2.BORDER_CONSTANT)
    moved, sharp = warp(moving, cv2.INTER_CUBIC, cv2.BORDER_REFLECT).permute(2, 0, 1) * mask, sides[0] * mask
    error = (moved - sharp).double().square().mean(0).sum() / mask.sum()
    return Comparison(float(error), moved, sharp, mask, warning)


def _ssim_map(compared: Comparison, across_channels: bool) -> np.ndarray:
    """Under a Gaussian window, with the edges repeated."""
    from scipy.ndimage import gaussian_filter

    sigmas = (_SIGMA * across_channels, _SIGMA, _SIGMA)
    mean = partial(gaussian_filter, sigma=sigmas, radius=_RADIUS, mode="nearest")
    x, y = compared.picture.double().numpy(), compared.sharp.double().numpy()
    mean_x, mean_y = mean(x), mean(y)
    product, power = mean_x * mean_y, mean_x**2 + mean_y**2
    luminance = (2 * product + _LUMINANCE_FLOOR) / (power + _LUMINANCE_FLOOR)
    covariance, variances = mean(x * y) - product, mean(x * x + y * y) - power
    return luminance * (2 * covariance + _CONTRAST_FLOOR) / (variances + _CONTRAST_FLOOR)


def _volume_ssim(compared: Comparison) -> float:
    """MATLAB's ssim takes an RGB image for a volume, so its window also runs across the channels."""
    return float(_ssim_map(compared, across_channels=True).mean())


def _masked_ssim(compared: Comparison) -> float:
    """The mean over the pixels that the warped picture covers and that have a whole window."""
    assert compared.mask is not None
    _require_side(compared, 2 * _RADIUS + 1)
    inner = (slice(_RADIUS, -_RADIUS),) * 2
    similarity = _ssim_map(compared, across_channels=False).mean(0)
    return float(similarity[inner][compared.mask[inner].bool().numpy()].mean())


def _box_ssim(compared: Comparison) -> float:
    """scikit-image's default: a flat window of 7×7, and sample variances."""
    from skimage.metrics import structural_similarity

    _require_side(compared, 7)
    sides = (side.double().numpy() for side in (compared.picture, compared.sharp))
    return float(structural_similarity(*sides, data_range=1, channel_axis=0))


def _gaussian_ssim(compared: Comparison) -> float:
    return ssim(compared.picture, compared.sharp)


def _require_side(compared: Comparison, window: int) -> None:
    if min(compared.sharp.shape[1:]) < window:
        raise ValueError(f"the picture is smaller than SSIM's window of {window}×{window}")


SCORINGS = {
    "plain": Scoring("with no alignment", _in_place, _gaussian_ssim),
    "gopro": Scoring(
        "in 8 bits, with no alignment and MATLAB's SSIM", partial(_in_place, eight_bits=True), _volume_ssim
    ),
    "realblur": Scoring("in 8 bits, after RealBlur's gain and homography", _after_ecc, _masked_ssim),
    "dpdd": Scoring(
        "with no alignment, and SSIM in a 7×7 box", _in_place, _box_ssim, ("psnr", "ssim", "mae")
    ),
    "kohler": Scoring("against the nearest frame, after a shift and a gain", _nearest_frame, _gaussian_ssim),
}
