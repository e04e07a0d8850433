"""How each data set's published PSNR and SSIM are computed. Images are (C, H, W), on the CPU."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from types import ModuleType

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..io.decoding import import_extra
from ..ops.colour import luminance
from .cases import Sample
from .picture_sets import read_frames
from .pictures import Comparison, matched
from .ssim import RADIUS, multiscale_ssim, ssim, ssim_map

_ECC_STEPS, _ECC_SMOOTHING = 100, 5
_ECC_CONVERGED = 1e-8  # a change in correlation; the authors' further steps move PSNR by under 0.0001 dB


@dataclass(frozen=True)
class Scoring:
    """`compare(picture, sample)` gives what is compared. `metrics` are those that papers report."""

    description: str
    compare: Callable[[Tensor, Sample], Comparison]
    ssim: Callable[[Comparison], float]
    metrics: tuple[str, ...] = ("psnr", "ssim")


def opencv() -> ModuleType:
    return import_extra("cv2", "realblur", "RealBlur's alignment")


def _in_place(picture: Tensor, sample: Sample, eight_bits: bool = False) -> Comparison:
    """The whole picture: no published protocol leaves out a border."""
    sides = (picture, sample.true_image)
    height, width = (min(side.shape[dim] for side in sides) for dim in (1, 2))
    picture, sharp = matched(sides[0][:, :height, :width], sides[1][:, :height, :width], 0)
    if eight_bits:
        picture, sharp = ((255 * side).round() / 255 for side in (picture, sharp))
    return Comparison(float((picture - sharp).double().square().mean()), picture, sharp)


def _nearest_frame(picture: Tensor, sample: Sample) -> Comparison:
    """Köhler et al.'s eval_image.m: the least error in luminance over the sharp frames along the path.

    For each frame the picture gets a least-squares gain, and then the whole shift of greatest circular
    cross-correlation. The strip that the shift uncovers is black in both, and counts in the mean.
    """
    plain = _in_place(picture, sample, eight_bits=True)
    picture, (height, width) = plain.picture, plain.picture.shape[1:]
    spectrum, power = torch.fft.rfft2(picture.mean(0)).conj(), picture.square().sum().clamp_min(1e-12)

    def against(frame: Tensor) -> Comparison:
        frame = frame[:, :height, :width].expand_as(picture)
        correlation = torch.fft.irfft2(torch.fft.rfft2(frame.mean(0)) * spectrum, s=(height, width))
        peak = zip(divmod(int(correlation.argmax()), width), (height, width), strict=True)
        down, right = (lag if lag < side // 2 else lag - side for lag, side in peak)
        shifted = partial(F.pad, pad=(right, -right, down, -down))
        moved = shifted(picture) * ((frame * picture).sum() / power)
        sharp = frame * shifted(torch.ones(height, width))
        return Comparison(float(luminance((moved - sharp)[None]).square().mean()), moved, sharp)

    def with_each_frame() -> Iterable[Comparison]:
        return map(against, read_frames(sample.frames) if sample.frames else [plain.sharp])

    return min(with_each_frame(), key=lambda each: each.error)._replace(with_each_frame=with_each_frame)


def _after_ecc(picture: Tensor, sample: Sample) -> Comparison:
    """A least-squares gain, and then the homography of greatest correlation (Evangelidis & Psarakis).

    OpenCV fits and warps, since the published figures depend on its smoothing and its interpolation.
    """
    cv2, plain = opencv(), _in_place(picture, sample, eight_bits=True)
    gain = (plain.picture * plain.sharp).sum() / plain.picture.square().sum().clamp_min(1e-12)
    sides = [side.expand(3, -1, -1) for side in (plain.sharp, gain * plain.picture)]
    target, moving = (side.permute(1, 2, 0).contiguous().numpy() for side in sides)
    pose, warning = np.eye(3, dtype=np.float32), None
    try:
        greys = [cv2.cvtColor(side, cv2.COLOR_RGB2GRAY) for side in (target, moving)]
        stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, _ECC_STEPS, _ECC_CONVERGED)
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


def _volume_ssim(compared: Comparison) -> float:
    """MATLAB's ssim repeats the edges, and takes an RGB image for a volume."""
    return float(ssim_map(compared.picture.double(), compared.sharp.double(), as_volume=True).mean())


def _masked_ssim(compared: Comparison) -> float:
    """The mean over the pixels that the warped picture covers and that have a whole window."""
    assert compared.mask is not None
    _require_side(compared, 2 * RADIUS + 1)
    similarity = ssim_map(compared.picture.double(), compared.sharp.double()).mean(0)
    return float(similarity[compared.mask[RADIUS:-RADIUS, RADIUS:-RADIUS].numpy() > 0].mean())


def _box_ssim(compared: Comparison) -> float:
    """scikit-image's default: a flat window of 7×7, and sample variances."""
    from skimage.metrics import structural_similarity

    _require_side(compared, 7)
    sides = (side.double().numpy() for side in (compared.picture, compared.sharp))
    return float(structural_similarity(*sides, data_range=1, channel_axis=0))


def _gaussian_ssim(compared: Comparison) -> float:
    return ssim(compared.picture, compared.sharp)


def _best_multiscale_ssim(compared: Comparison) -> float:
    """Each metric takes its own best frame."""
    assert compared.with_each_frame is not None
    pairs = ((each.picture[None], each.sharp[None]) for each in compared.with_each_frame())
    return max(multiscale_ssim(luminance(picture)[0], luminance(sharp)[0]) for picture, sharp in pairs)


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
    "kohler": Scoring(
        "in luminance, against the nearest frame after a gain and a shift",
        _nearest_frame,
        _best_multiscale_ssim,
    ),
}
