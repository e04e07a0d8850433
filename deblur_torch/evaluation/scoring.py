"""One case's figures, by the columns of results.csv, and the picture that the report shows of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from ..ops.colour import luminance
from ..ops.kernels import support_bounds
from .alignment import psnr
from .cases import Sample
from .metrics import Scorer, kernel_similarity
from .picture_metrics import Metric
from .picture_protocols import SCORINGS
from .pictures import Comparison, compare
from .thumbnails import preview

_SUPPORT_LEVEL = 0.02
_LARGEST_SIZE_GAP = 16
_MIN_ERROR = 1e-10  # 100 dB

Figures = dict[str, float | None]


def check_sizes(sample: Sample) -> None:
    blurred, sharp = sample.blurred, sample.sharp
    if sharp is not None and any(abs(blurred.shape[d] - sharp.shape[d]) > _LARGEST_SIZE_GAP for d in (1, 2)):
        sizes = ["×".join(map(str, image.shape[1:])) for image in (blurred, sharp)]
        raise ValueError(f"the blurred image is {sizes[0]} and the sharp one {sizes[1]}: they must align")


def kernel_figures(kernel: Tensor) -> Figures:
    low, high = support_bounds(kernel[None], _SUPPORT_LEVEL)
    return {"kernel_side": max(kernel.shape), "kernel_extent": int((high - low).max()) + 1}


def score_kernel(
    sample: Sample, kernel: Tensor, scorers: Mapping[str, Scorer], border: int | None
) -> tuple[Figures, str, Tensor]:
    """Against the sample's true kernel, on `kernel`'s device. Last comes the first scorer's whole image."""
    blurred = luminance(sample.blurred[None].to(kernel.device))[0]
    sharp = luminance(sample.true_image[None].to(kernel.device))[0]
    truth = sample.true_kernel.to(kernel.device)
    border = max(truth.shape) // 2 if border is None else border
    scores = {name: scorer(blurred, sharp, kernel, truth, border) for name, scorer in scorers.items()}
    figures: Figures = {
        f"{metric}_{name}": value for name, score in scores.items() for metric, value in score.figures.items()
    }
    first = next(iter(scores.values()))
    result = first.result
    inside = (slice(None), *(slice(border, border + length) for length in result.shape[1:]))
    figures["kernel_similarity"] = kernel_similarity(kernel, truth)
    return figures, preview([blurred[inside], result, sharp[inside]]), first.image


@dataclass(frozen=True)
class PictureScorer:
    """`scoring` is a key of SCORINGS, or None where there are no sharp pictures."""

    scoring: str | None
    metrics: Mapping[str, Metric | None]

    @property
    def settings(self) -> dict[str, object]:
        """For the run's manifest."""
        further = {name: metric.settings for name, metric in self.metrics.items() if metric is not None}
        if self.scoring == "kohler":  # results without this were scored before we followed Köhler's script
            further["ssim"] = {"title": "MS-SSIM"}
        return {"task": {"scoring": self.scoring, "metrics": list(self.metrics)}, "metric": further}

    def __call__(
        self, sample: Sample, picture: Tensor, border: int | None, warnings: list[str]
    ) -> tuple[Figures, str]:
        """The input is scored in the same way, and the gain is the difference. Adds to `warnings`."""
        if picture.shape[1:] != sample.blurred.shape[1:]:
            sizes = [f"{image.shape[2]}×{image.shape[1]}" for image in (picture, sample.blurred)]
            raise ValueError(
                f"the picture is {sizes[0]} and the blurred image {sizes[1]}: they must be alike"
            )
        picture = picture.detach().cpu()
        if self.scoring is None:
            alone: Figures = {name: metric(picture, None) for name, metric in self.metrics.items() if metric}
            return alone, preview([sample.blurred, picture])

        scoring, sharp = SCORINGS[self.scoring], sample.true_image
        height, width = (min(picture.shape[dim], sharp.shape[dim]) for dim in (1, 2))
        margin = min(height, width) // 20 if border is None else border
        # With no published protocol, the gain is taken after our own alignment and `psnr` without it.
        is_plain = self.scoring == "plain"

        def aligned(image: Tensor) -> Comparison:
            if is_plain:
                return compare(image[:, :height, :width], sharp[:, :height, :width], margin)
            return scoring.compare(image, sample)

        before = aligned(sample.blurred)
        after = before if torch.equal(picture, sample.blurred) else aligned(picture)
        compared = scoring.compare(picture, sample) if is_plain else after
        warnings.extend(filter(None, [after.warning]))
        similarity = scoring.ssim(after)
        figures: Figures = {
            "gain_picture": _psnr(after) - _psnr(before),
            "psnr_picture": _psnr(after),
            "psnr_input": _psnr(before),
            "ssim_picture": similarity,
        }
        for name, metric in self.metrics.items():
            if metric is not None:
                figures[name] = metric(compared.picture, compared.sharp)
            elif name == "psnr":
                figures[name] = _psnr(compared)
            else:
                figures[name] = scoring.ssim(compared) if is_plain else similarity
        return figures, preview([before.picture, after.picture, after.sharp])


def _psnr(compared: Comparison) -> float:
    return psnr(max(compared.error, _MIN_ERROR))
