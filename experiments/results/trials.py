"""What can be measured on one case."""

import time
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from skimage import restoration
from torch import Tensor
from torch.nn import functional as F

from deblur_torch import build_method, build_nonblind, config, deblur, deconvolve
from deblur_torch.api import estimate
from deblur_torch.evaluation.alignment import aligned_psnr, psnr
from deblur_torch.evaluation.cases import Case, Sample, read_pixels
from deblur_torch.evaluation.metrics import Scorer
from deblur_torch.evaluation.scoring import PictureScorer, score_kernel
from deblur_torch.ops.colour import luminance
from deblur_torch.ops.derivatives import inner_gradient
from deblur_torch.simulate import Dice
from deblur_torch.simulate.camera import stored
from deblur_torch.simulate.graphics import draw_graphic
from deblur_torch.simulate.scenes import photo_part
from deblur_torch.training.loading import seed_for

from .roll import roll

Figures = dict[str, float]

_TRUE_KERNEL_ERRORS = Path.home() / ".cache" / "deblur_torch"
_CROP = 224  # pixels
_MIRRORED = 64  # pixels around an image, for solvers that take it as periodic


@dataclass(frozen=True)
class Trial:
    def __call__(self, case: Case) -> Figures:
        raise NotImplementedError


@dataclass(frozen=True)
class Kernel(Trial):
    """The error ratio of a method's own kernel, at the case's size unless it is to be `found`."""

    method: str
    settings: dict[str, Any] = field(default_factory=dict)
    found: bool = False

    def __call__(self, case: Case) -> Figures:
        sample, started = case.load(), time.perf_counter()
        method = build_method(
            self.method, kernel_size="auto" if self.found else case.kernel_size, **self.settings
        )
        reference = sample.reference if method.needs_reference else None
        kernel = estimate(sample.blurred, method, reference=reference, blur="uniform", decide=False).kernel[0]
        seconds = time.perf_counter() - started
        ratio = score_kernel(sample, kernel, {"sparse": _ratio_scorer()}, case.border)[0]["ratio_sparse"]
        return {"ratio": float(ratio or 0), "seconds": seconds}


@dataclass(frozen=True)
class Picture(Trial):
    """The gain of `deblur`'s picture over the input.

    `reference` is "given" for the case's own, or "burst" for the sharpest frame in the blurred one's folder.
    A `streak` replaces the case's blur by a camera's roll that smears the corners over so many pixels.
    """

    method: str = "auto"
    settings: dict[str, Any] = field(default_factory=dict)
    solver: dict[str, Any] = field(default_factory=dict)
    blur: str | None = None
    reference: str | None = None
    streak: float = 0.0

    def __call__(self, case: Case) -> Figures:
        sample = case.load()
        if self.streak:
            rolled = roll(sample.true_image[None], self.streak, 0.01, torch.Generator().manual_seed(0))
            sample = replace(sample, blurred=rolled[0])
        reference = {"given": sample.reference, None: None}.get(self.reference)
        reference = _sharpest_frame(case.files[0]) if self.reference == "burst" else reference
        started = time.perf_counter()
        parts = build_method(self.method, **self.settings), build_nonblind(**self.solver)
        result = deblur(sample.blurred, *parts, reference=reference, blur=self.blur)
        seconds = time.perf_counter() - started
        gain = PictureScorer("plain", {})(sample, result.image, case.border, [])[0]["gain_picture"]
        return {"gain": float(gain or 0), "confidence": result.confidence or 0.0, "seconds": seconds}


@dataclass(frozen=True)
class TrueKernel(Trial):
    """A solver's PSNR in grey. One of scikit-image's comes with its `setting`."""

    solver: str
    setting: float | None = None

    def __call__(self, case: Case) -> Figures:
        sample = case.load()
        blurred, sharp = (luminance(image[None])[0] for image in (sample.blurred, sample.true_image))
        return {"psnr": aligned_psnr(self._restore(blurred, sample), sharp, case.border or 0)}

    def _restore(self, blurred: Tensor, sample: Sample) -> Tensor:
        if self.setting is None:
            return deconvolve(blurred, sample.true_kernel, self.solver, overlays=False)
        padded = np.pad(blurred[0].numpy(), _MIRRORED, "symmetric")
        restored = getattr(restoration, self.solver)(padded, sample.true_kernel.numpy(), self.setting)
        return torch.from_numpy(restored[None, _MIRRORED:-_MIRRORED, _MIRRORED:-_MIRRORED]).float()


@dataclass(frozen=True)
class Sharp(Trial):
    """How near the default leaves the case's sharp picture to itself, stored at this JPEG `quality`.

    With a `seed` it is a random crop of that picture, or a simulated `pattern` that has its texture.
    """

    quality: int | None
    seed: int | None = None
    pattern: bool = False

    def __call__(self, case: Case) -> Figures:
        photo = case.load().true_image
        if self.seed is not None:
            dice = Dice(seed_for(self.seed, case.name))
            shape, graphic = (_CROP, _CROP), draw_graphic(dice, dice.chance(0.7))
            photo = (
                graphic([photo], shape, dice, 1.0) if self.pattern else photo_part(photo, shape, dice, 0.5)
            )
        photo = stored(photo, self.quality)
        return {"psnr": psnr(float(F.mse_loss(deblur(photo).image.clamp(0, 1), photo)))}


@cache
def _ratio_scorer() -> Scorer:
    return Scorer(config.compose("nonblind", "levin"), torch.device("cpu"), _TRUE_KERNEL_ERRORS)


def _sharpest_frame(blurred: Path) -> Tensor:
    def sharpness(frame: Tensor) -> float:
        """At half size, where noise counts for little."""
        return float(inner_gradient(F.avg_pool2d(luminance(frame[None]), 2)).square().mean())

    others = (file for file in sorted(blurred.parent.glob(f"*{blurred.suffix}")) if file != blurred)
    return max(map(read_pixels, others), key=sharpness)
