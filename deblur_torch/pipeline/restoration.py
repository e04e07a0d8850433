"""From a photo and its estimate to the picture."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..arrays import is_per_channel
from ..blur import Uniform
from ..blur.kernels import trimmed
from ..methods import Estimate
from ..nonblind import Deconvolver
from ..nonblind.subject import bounding_box, sharp_background, subject_blend
from ..ops.filters import keep_above
from ..ops.noise import estimate_noise
from ..ops.operator import without_autocast
from ..progress import Callback, Progress
from .preparation import Prepared

_MIN_LIGHT = 0.02
_UNUSED_GUIDE = "this solver did not use the matched reference: sparse and auto do"


class Restored(NamedTuple):
    picture: Tensor  # like `Prepared.photo`
    noise: Tensor  # (B, 1, 1, 1)
    solver: str | None  # the name of the one that ran
    warnings: list[str]


def restore(
    prepared: Prepared,
    found: Estimate,
    solver: nn.Module,
    noise: float | str | None,
    subject: Tensor | None,
    callback: Callback | None,
) -> Restored:
    """Undo the blur, within the `subject` if there is one, and keep the input where the estimate says so."""
    pixels, known, photo = prepared.pixels, prepared.added.known, prepared.photo
    with torch.set_grad_enabled(torch.is_grad_enabled() and prepared.picture.carries_gradient):
        if subject is None:
            restored = _solve(solver, pixels, found, noise, known, callback)
        else:
            restored = _solve_subject(solver, pixels, found, noise, known, subject, callback)
    sharp = prepared.as_encoded(restored.picture)
    if subject is not None:  # the way through linear light is not exact
        sharp = torch.where(restored.picture == pixels, photo, sharp)
    if found.kept is not None:
        # Interpolation keeps a 0 exact, but not a 1.
        changed = F.interpolate(1 - found.kept.to(photo), photo.shape[-2:], mode="bilinear")
        sharp = torch.lerp(photo, sharp, changed.clamp(0, 1))
    return restored._replace(picture=sharp)


def with_strength(photo: Tensor, restored: Tensor, strength: float) -> Tensor:
    """From the `photo` at 0 to the `restored` picture at 1."""
    return restored if strength == 1 else torch.lerp(photo, restored, strength)


def _solve(
    solver: nn.Module,
    pixels: Tensor,
    found: Estimate,
    noise: float | str | None,
    known: Tensor | None,
    callback: Callback | None,
) -> Restored:
    if is_per_channel(found.blur, pixels) and found.image is None:
        known = None if known is None else known.expand_as(pixels).transpose(0, 1)
        planes = _solve(solver, pixels.transpose(0, 1), found, noise, known, callback)
        return planes._replace(
            picture=planes.picture.transpose(0, 1), noise=planes.noise.mean(0, keepdim=True)
        )
    if not isinstance(solver, Deconvolver):
        level = estimate_noise(pixels)
    else:
        # With a guide, the confidence is the share that matched, not a doubt about the kernel.
        with without_autocast(pixels):
            confidence = None if found.guide else found.confidence
            level = solver.noise_in(pixels, found.blur, noise, confidence, known)
    if found.image is not None:
        return Restored(found.image, level, None, [])
    if found.kept is not None and bool((found.kept >= 1).all()):
        if callback is not None:
            callback(Progress("image", 1.0))
        return Restored(pixels, level, None, [])
    if not isinstance(solver, Deconvolver):
        return Restored(solver(pixels, found.kernel), level, None, [])
    blur, guide = trimmed(found.blur), found.guide if solver.takes_guide else None
    sharp = solver(pixels, blur, level, guide, callback, known)
    return Restored(
        sharp, level, solver.describe(pixels, blur, guide), [_UNUSED_GUIDE] * (guide is not found.guide)
    )


def _solve_subject(
    solver: nn.Module,
    pixels: Tensor,
    found: Estimate,
    noise: float | str | None,
    known: Tensor | None,
    subject: Tensor,
    callback: Callback | None,
) -> Restored:
    """To the solver, all but the blurred subject is unknown. So a sharp background cannot ring into it."""
    if found.image is not None or found.blur.varies or found.guide is not None:
        # These belong to the whole frame.
        whole = _solve(solver, pixels, found, noise, known, callback)
        return whole._replace(picture=torch.lerp(pixels, whole.picture, subject_blend(subject)))
    box = bounding_box(subject, max(found.blur.taps))
    blurred = (subject[box] >= 0.5) * (1 - sharp_background(pixels[box], subject[box], found.kernel))
    seen = blurred if known is None else blurred * known[box]
    part = _solve(solver, pixels[box], found.for_subject(), noise, seen, callback)
    # The subject reaches as far as any of its light fell on the blurred pixels.
    reached = keep_above(Uniform(found.kernel.detach().mean(0, keepdim=True)).adjoint(blurred), _MIN_LIGHT)
    picture = pixels.clone()
    picture[box] = torch.lerp(pixels[box], part.picture, subject_blend(subject[box] * reached))
    return part._replace(picture=picture)
