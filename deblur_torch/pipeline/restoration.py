"""Step 4: from the inputs and their estimate to the picture."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..blur import Blur, PerImage, Uniform
from ..blur.enlarged import Enlarged
from ..blur.kernels import each_image, trimmed
from ..nonblind import Deconvolver
from ..nonblind.subject import bounding_box, sharp_background, subject_blend
from ..ops.clipping import CLIPPED
from ..ops.filters import dilate, keep_above
from ..ops.fourier import spatial_shape
from ..ops.kernels import delta_kernel
from ..ops.noise import estimate_noise
from ..ops.operator import without_autocast
from ..progress import Callback, Progress
from .batches import split
from .inputs import Inputs
from .problem import Estimate
from .scale import reduced, reduced_estimate, with_change

_MIN_LIGHT = 0.02
_MIN_TRAIL, _TRAIL_RIM = 0.12, 4  # how much darker a trail becomes, and its pixels around the clipped ones
_UNUSED_GUIDE = "this solver did not use the matched reference: sparse and auto do"


class Restored(NamedTuple):
    picture: Tensor  # like `Inputs.photo`
    blur: Blur  # the one that was undone
    noise: Tensor  # (B, 1, 1, 1)
    solver: str | None  # the name of the one that ran
    warnings: list[str]
    scales: Sequence[int] = ()  # for each image


def restore(
    inputs: Inputs, found: Estimate, solver: nn.Module, noise: float | str | None, callback: Callback | None
) -> Restored:
    """Undo the blur, in the part that has it, and keep the input where the estimate says so."""
    blurs = found.blur.blurs if isinstance(found.blur, PerImage) else (found.blur,)
    own = [blur.scale if isinstance(blur, Enlarged) else 1 for blur in blurs]
    scale = max(own) if inputs.scale == "auto" else int(inputs.scale)
    is_each_own = isinstance(found.local, tuple) or (len(blurs) > 1 and (scale > 1 or inputs.is_marked))
    if found.image is None and is_each_own:
        pairs = zip(inputs.split(), split(found), strict=True)
        return _joined([restore(one, estimate, solver, noise, callback) for one, estimate in pairs])
    if found.image is None and scale > 1:
        return _on_copy(inputs, found, solver, noise, callback, scale)

    pixels, known, photo, part = (
        inputs.pixels,
        inputs.overlays.known,
        inputs.photo,
        restored_part(inputs, found),
    )
    if part is None:
        restored = _solve(solver, pixels, found, noise, known, callback)
    else:
        restored = _solve_subject(solver, pixels, found, noise, known, part, callback)
    # The sRGB curve is steep at black, where it would amplify ringing into negative light.
    light = (
        torch.maximum(restored.picture, pixels.detach().clamp_max(0)) if inputs.linear else restored.picture
    )
    sharp = inputs.encoded(light)
    if part is not None:  # the round trip through linear light is not exact
        sharp = torch.where(restored.picture == pixels, photo, sharp)
    if found.kept is not None:
        sharp = _blended(photo, sharp, found.kept.to(photo))
    return restored._replace(picture=sharp, scales=[scale] * len(sharp))


def _blended(photo: Tensor, sharp: Tensor, kept: Tensor) -> Tensor:
    """`sharp`, with the share `kept` of the `photo`; far less on a lamp's trail, which would be a ghost."""
    # 1 − kept is interpolated, so that fully kept pixels stay exactly the input.
    changed = F.interpolate(1 - kept, photo.shape[-2:], mode="bilinear").clamp(0, 1)
    bright = photo.detach().amax(1, keepdim=True)  # in place from here, to spare a large photo's memory
    trails = dilate(keep_above(bright, CLIPPED), _TRAIL_RIM)
    trails *= bright.sub_(sharp.detach().amax(1, keepdim=True)).div_(_MIN_TRAIL).sub_(1).clamp_(0, 1)
    changed = torch.lerp(changed, 1 - (1 - changed).pow(4), trails)
    return torch.lerp(photo, sharp, changed)


def _on_copy(
    inputs: Inputs,
    found: Estimate,
    solver: nn.Module,
    noise: float | str | None,
    callback: Callback | None,
    scale: int,
) -> Restored:
    """White noise falls with the scale, so a noise level is converted on the way there and back."""
    copy, part = reduced(inputs, scale), restored_part(inputs, found)
    noise = getattr(solver, "noise", None) if noise is None else noise
    noise = noise if noise is None or isinstance(noise, str) else noise / scale
    small = restore(
        copy, reduced_estimate(found, scale, spatial_shape(inputs.photo)), solver, noise, callback
    )
    picture = with_change(inputs.photo, small.picture - copy.photo, scale)
    return small._replace(
        picture=picture if part is None else torch.where(part > 0, picture, inputs.photo),
        blur=small.blur if small.blur.taps == (1, 1) else found.blur,
        noise=small.noise * scale,
        scales=[scale] * len(picture),
    )


def _joined(parts: list[Restored]) -> Restored:
    pictures, blurs, noises, solvers, warnings, scales = zip(*parts, strict=True)
    notes = list(dict.fromkeys(chain(*warnings)))
    return Restored(
        torch.cat(pictures),
        PerImage(blurs),
        torch.cat(noises),
        next(filter(None, solvers), None),
        notes,
        [*chain(*scales)],
    )


def restored_part(inputs: Inputs, found: Estimate) -> Tensor | None:
    """(B, 1, H, W), unless the whole frame has the blur."""
    return inputs.as_map(inputs.region) if inputs.region is not None and found.local else inputs.subject


def is_per_channel(blur: Blur, pixels: Tensor) -> bool:
    """Whether `blur` has a PSF for each channel of a single image."""
    return isinstance(blur, Uniform) and len(pixels) == 1 and len(blur.kernel) == pixels.shape[1] > 1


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
    is_kept = [False] if found.kept is None else (found.kept >= 1).flatten(1).all(1).tolist()
    blur = _without_kept(found.blur, is_kept)
    if not isinstance(solver, Deconvolver):
        level = estimate_noise(pixels)
    else:
        # A reference's edges keep a doubtful kernel from ringing, so the doubt adds no noise.
        with without_autocast(pixels):
            confidence = None if found.guide else found.confidence
            level = solver.noise_in(pixels, blur, noise, confidence, known, found.noise)
    if found.image is not None:
        return Restored(found.image, blur, level, None, [])
    if all(is_kept):
        if callback is not None:
            callback(Progress("image", 1.0))
        return Restored(pixels, blur, level, None, [])
    if not isinstance(solver, Deconvolver):
        return Restored(solver(pixels, blur.kernel), blur, level, None, [])
    guide = found.guide if solver.takes_guide else None
    sharp = solver(pixels, trimmed(blur), level, guide, callback, known)
    name = solver.describe(pixels, trimmed(blur), guide)
    return Restored(sharp, blur, level, name, [_UNUSED_GUIDE] * (guide is not found.guide))


def _without_kept(blur: Blur, is_kept: list[bool]) -> Blur:
    """With no blur for the images that are kept whole, so that they cost the solver nothing."""
    if not any(is_kept):
        return blur
    deltas = delta_kernel(1, blur.kernel)
    if all(is_kept):
        return Uniform(deltas)
    pairs = zip(each_image(blur, len(is_kept)), is_kept, strict=True)
    return PerImage(tuple(Uniform(deltas[:1]) if kept else own for own, kept in pairs))


def _solve_subject(
    solver: nn.Module,
    pixels: Tensor,
    found: Estimate,
    noise: float | str | None,
    known: Tensor | None,
    subject: Tensor,
    callback: Callback | None,
) -> Restored:
    """The solver takes all but the blurred subject as unknown, so a sharp background cannot ring into it."""
    if found.image is not None or found.blur.varies or found.guide is not None:
        # A picture, a blur that varies and a guide span the whole frame, and cannot be cut.
        whole = _solve(solver, pixels, found, noise, known, callback)
        return whole._replace(picture=torch.lerp(pixels, whole.picture, subject_blend(subject)))
    box = bounding_box(subject, max(found.blur.taps))
    blurred = (subject[box] >= 0.5) * (1 - sharp_background(pixels[box], subject[box], found.kernel))
    seen = blurred if known is None else blurred * known[box]
    part = _solve(solver, pixels[box], found.for_subject(), noise, seen, callback)
    # Only the pixels that send some of their light to the blurred ones are replaced.
    reached = keep_above(Uniform(found.kernel.detach().mean(0, keepdim=True)).adjoint(blurred), _MIN_LIGHT)
    picture = pixels.clone()
    picture[box] = torch.lerp(pixels[box], part.picture, subject_blend(subject[box] * reached))
    return part._replace(picture=picture)
