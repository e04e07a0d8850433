"""How good an estimated kernel is: by itself, and by the image that it gives."""

import contextlib
import json
from dataclasses import dataclass
from pathlib import Path

import torch
from omegaconf import DictConfig, OmegaConf
from torch import Tensor
from torch.nn import functional as F

from .. import config
from ..io.atomic import atomic_write
from ..ops.kernels import pad_to_odd, trim
from ..ops.overlap import similarity
from ..ops.registration import best_shift
from .alignment import align, aligned_error, psnr
from .fingerprints import SOLVER_CODE, code_fingerprint, fingerprint, weights_fingerprint
from .ssim import ssim

_MIN_ERROR = 1e-12  # keeps ratios finite on a blank image


def kernel_similarity(kernel: Tensor, truth: Tensor) -> float:
    """The greatest normalised cross-correlation over whole shifts: 1 for the same shape."""
    return float(similarity(kernel[None], truth[None]))


def register(kernel: Tensor, truth: Tensor) -> Tensor:
    """Move `kernel` by whole pixels onto `truth`, in the least odd frame that keeps every tap."""
    down, right = (2 * int(move) for move in best_shift(kernel[None], truth[None], steps=1)[0])
    # Padding one side by twice the move shifts the kernel against its frame's middle.
    return trim(F.pad(pad_to_odd(kernel), (max(right, 0), max(-right, 0), max(down, 0), max(-down, 0))))


@dataclass(frozen=True)
class Score:
    """`result` is the deconvolved `image`, aligned with the sharp one and less its border."""

    figures: dict[str, float]
    result: Tensor
    image: Tensor


class Scorer:
    """The error ratio of Levin et al. (2009) under one solver, on (1, H, W) images.

    The true kernel's error is the same for every method, so it is kept in the folder `cache`.
    """

    def __init__(self, solver: DictConfig, device: torch.device, cache: Path | None) -> None:
        self.solver = config.build(solver).to(device)
        self.cache = cache
        settings = OmegaConf.to_container(solver, resolve=True)
        self.identity = fingerprint(
            settings, weights_fingerprint(settings), device.type, code_fingerprint(SOLVER_CODE)
        )

    @torch.no_grad()
    def __call__(self, blurred: Tensor, sharp: Tensor, kernel: Tensor, truth: Tensor, border: int) -> Score:
        image = self._deconvolve(blurred, register(kernel, truth))
        result, cropped = align(image, sharp, border)
        if not result.isfinite().all():
            raise ValueError("the deconvolved image is not finite")
        error = max(float(F.mse_loss(result, cropped)), _MIN_ERROR)
        floor = max(self._true_kernel_error(blurred, sharp, truth, border), _MIN_ERROR)
        figures = {
            "ratio": error / floor,
            "error_over_input": error / max(aligned_error(blurred, sharp, border), _MIN_ERROR),
            "psnr": psnr(error),
            "psnr_true_kernel": psnr(floor),
            "ssim": ssim(result, cropped),
        }
        return Score(figures, result, image)

    def _deconvolve(self, blurred: Tensor, kernel: Tensor) -> Tensor:
        return self.solver(blurred[None], kernel)[0]

    def _true_kernel_error(self, blurred: Tensor, sharp: Tensor, truth: Tensor, border: int) -> float:
        key = fingerprint(self.identity, blurred, sharp, truth, border)
        file = self.cache / f"{key}.json" if self.cache else None
        # A cache that is damaged or cannot be written only costs time.
        if file:
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                return float(json.loads(file.read_bytes())["error"])
        error = aligned_error(self._deconvolve(blurred, trim(pad_to_odd(truth))), sharp, border)
        if file:
            with contextlib.suppress(OSError), atomic_write(file) as partial:
                partial.write_text(json.dumps({"format_version": 1, "error": error}))
        return error
