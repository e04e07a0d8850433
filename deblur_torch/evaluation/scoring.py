"""One case's figures, by the columns of results.csv, and the picture that the report shows of it."""

from collections.abc import Mapping

import torch
from torch import Tensor

from ..ops.colour import luminance
from ..ops.kernels import support_bounds
from .alignment import psnr
from .cases import Sample
from .metrics import Scorer, kernel_similarity, ssim
from .picture_sets import read_frames
from .pictures import Comparison, compare, compare_with_frames
from .thumbnails import preview

_SUPPORT_LEVEL = 0.02
_LARGEST_SIZE_GAP = 16
_LEAST_ERROR = 1e-10  # 100 dB

Figures = dict[str, float | None]


def check_sizes(sample: Sample) -> None:
    if any(
        abs(sample.blurred.shape[dim] - sample.true_image.shape[dim]) > _LARGEST_SIZE_GAP for dim in (1, 2)
    ):
        sizes = ["×".join(map(str, image.shape[1:])) for image in (sample.blurred, sample.true_image)]
        raise ValueError(f"the blurred image is {sizes[0]} and the sharp one {sizes[1]}: they must align")


def kernel_figures(kernel: Tensor) -> Figures:
    low, high = support_bounds(kernel[None], _SUPPORT_LEVEL)
    return {"kernel_side": max(kernel.shape), "kernel_extent": int((high - low).max()) + 1}


def score_kernel(
    sample: Sample, kernel: Tensor, scorers: Mapping[str, Scorer], border: int | None
) -> tuple[Figures, str]:
    """Against the sample's true kernel, on `kernel`'s device."""
    blurred, sharp = (
        luminance(image[None].to(kernel.device))[0] for image in (sample.blurred, sample.true_image)
    )
    truth = sample.true_kernel.to(kernel.device)
    border = max(truth.shape) // 2 if border is None else border
    scores = {name: scorer(blurred, sharp, kernel, truth, border) for name, scorer in scorers.items()}
    figures: Figures = {
        f"{metric}_{name}": value for name, score in scores.items() for metric, value in score.figures.items()
    }
    result = next(iter(scores.values())).result
    inside = (slice(None), *(slice(border, border + length) for length in result.shape[1:]))
    figures["kernel_similarity"] = kernel_similarity(kernel, truth)
    return figures, preview([blurred[inside], result, sharp[inside]])


def score_picture(sample: Sample, picture: Tensor, border: int | None) -> tuple[Figures, str]:
    """The input is scored in the same way, and the gain is the difference."""
    if picture.shape[1:] != sample.blurred.shape[1:]:
        sizes = [f"{image.shape[2]}×{image.shape[1]}" for image in (picture, sample.blurred)]
        raise ValueError(f"the picture is {sizes[0]} and the blurred image {sizes[1]}: they must be alike")
    height, width = (min(picture.shape[dim], sample.true_image.shape[dim]) for dim in (1, 2))
    margin = min(height, width) // 20 if border is None else border

    def compared(image: Tensor) -> Comparison:
        if sample.frames:
            return compare_with_frames(image, read_frames(sample.frames), margin)
        return compare(image[:, :height, :width], sample.true_image[:, :height, :width], margin)

    before = compared(sample.blurred)
    after = before if torch.equal(picture.cpu(), sample.blurred) else compared(picture.cpu())
    was, now = (psnr(max(side.error, _LEAST_ERROR)) for side in (before, after))
    figures: Figures = {
        "gain_picture": now - was,
        "psnr_picture": now,
        "psnr_input": was,
        "ssim_picture": ssim(after.picture, after.sharp),
    }
    return figures, preview([before.picture, after.picture, after.sharp])
