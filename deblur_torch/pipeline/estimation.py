"""From a prepared photo to its blur: by a method and its decision, or as the user gave it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from .. import config
from ..arrays import Array, Picture, given_blur, is_per_channel
from ..blur import Blur, Line, Rotation, Uniform
from ..blur.kernels import check_count, trimmed
from ..blur.parametric import Parametric, parse_blur
from ..config.builders import as_module
from ..config.checks import require_region
from ..methods import Estimate, KernelEstimator
from ..methods.batches import join, split
from ..methods.models import BlurChoice, is_varying_fit
from ..methods.parametric_fit import ParametricFit
from ..methods.user_code import kernels_from
from ..nonblind.sources import FAR_ABOVE_WHITE
from ..nonblind.subject import bounding_box
from ..nonblind.turned import fits_better_turned
from ..overlays import Overlays, interlacing
from ..progress import Callback
from .preparation import Prepared

_OF_THE_MASK = "only the part that is white in the mask was judged"
_PHOTO_KEYS = ("blur", "region", "focal_length")
_MIRRORED = (
    "the line fits clearly better with its angle's sign changed: angles run anticlockwise on the screen"
)
_TURNED = "the kernel fits this photo clearly better when turned by 180°: was it meant for correlation?"


def find_blur(
    prepared: Prepared,
    method: str | nn.Module,
    reference: Array | None,
    subject: Tensor | None,
    callback: Callback | None,
    settings: dict[str, Any],
    decide: bool = True,
) -> Estimate:
    """`settings` are the method's, and the photo's `blur`, `region` and `focal_length`."""
    require_region(region := settings.get("region"))
    if subject is not None and (reference is not None or region is not None):
        raise ValueError("mask= says where the blur is found: give neither region= nor reference= beside it")
    pixels, known = prepared.pixels, prepared.added.known
    fit = None if settings.get("blur") is None else as_module("blur", settings["blur"], {}, pixels.device)
    if subject is not None and isinstance(fit, BlurChoice):
        fit = None  # a subject does not turn with the camera
    other = (
        None if reference is None else prepared.as_light(Picture.of(reference, "reference").pixels.to(pixels))
    )
    photo = {"region": None if region is None else prepared.added.within(region), "blur": fit}

    def run(pixels: Tensor, known: Tensor | None) -> Estimate:
        return _run_method(pixels, method, other, callback, settings | photo, known, decide)

    found = run(pixels, known) if subject is None else _on_subject(run, pixels, known, subject)
    found = _with_interlaced_kept(found, prepared.added)
    if not isinstance(found.model, Parametric):
        return found
    note = f"the blur's numbers are kernel={found.model}"
    local = found.local or (region is not None and isinstance(fit, ParametricFit))
    return replace(found, model=found.model.as_approximation(), warnings=(*found.warnings, note), local=local)


def take_blur(
    prepared: Prepared, kernel: Blur | Estimate | Array | str, subject: Tensor | None
) -> tuple[Estimate, list[str]]:
    """A blur that the user knows, and notes on how it fits the photo."""
    pixels = prepared.pixels
    if isinstance(kernel, Estimate):
        check_count(kernel.blur, len(pixels))
        found = kernel
    else:
        kernel = parse_blur(kernel) if isinstance(kernel, str) else kernel
        kernel = kernel.as_approximation() if isinstance(kernel, Parametric) else kernel
        found = Estimate.of(given_blur(kernel, prepared.picture))
    blur = found.blur
    is_bare = isinstance(blur, Uniform) and blur.error is None and not is_per_channel(blur, pixels)
    part, notes = pixels if subject is None else pixels[bounding_box(subject)], _frame_notes(blur, pixels)
    if prepared.inspects and is_bare and fits_better_turned(part, trimmed(blur).kernel):
        notes.append(_TURNED)
    if prepared.inspects and isinstance(blur, Line) and fits_better_turned(part, blur.kernel, (-2,)):
        notes.append(_MIRRORED)
    return found, notes


def _on_subject(
    run: Callable[[Tensor, Tensor], Estimate], pixels: Tensor, known: Tensor | None, subject: Tensor
) -> Estimate:
    """`run` on the box around the `subject`, with all else in that box unknown."""
    box = bounding_box(subject)
    found = run(pixels[box], (subject[box] >= 0.5).to(pixels) * (1 if known is None else known[box]))
    if found.blur.varies:
        raise ValueError("a blur that varies is fitted on the whole photo: give either mask= or blur=")
    if found.image is None:
        is_doubted = found.confidence is not None and bool(found.warnings)
        return replace(found.for_subject(), warnings=found.warnings + (_OF_THE_MASK,) * is_doubted)
    picture = pixels.clone()
    picture[box] = found.image
    return replace(found.for_subject(), image=picture)


def _run_method(
    pixels: Tensor,
    method: str | nn.Module,
    reference: Tensor | None,
    callback: Callback | None,
    settings: dict[str, Any],
    known: Tensor | None,
    decide: bool,
) -> Estimate:
    settings = {key: value for key, value in settings.items() if value is not None or key != "noise"}
    photo = {key: value for key in _PHOTO_KEYS if (value := settings.pop(key, None)) is not None}
    if isinstance(method, KernelEstimator):
        shared = {key: settings.pop(key) for key in config.SHARED_KEYS if key in settings}
        method = method.with_settings(**shared)
    seed = settings.get("seed", 0) if isinstance(method, str) else settings.pop("seed", 0)
    estimator = as_module("method", method, settings, pixels.device)
    if not isinstance(estimator, KernelEstimator):
        if "region" in photo:
            raise ValueError("region needs a method that is a KernelEstimator")
        kernel = kernels_from(estimator, pixels, seed)
        unused = {"blur": is_varying_fit(photo.get("blur")), "reference": reference is not None}
        notes = [
            f"{key} has no effect on a method that is no KernelEstimator" for key in unused if unused[key]
        ]
        return Estimate(kernel, warnings=tuple(notes))
    if not (decide or estimator.finds_kernel):
        raise ValueError("this method restores the picture itself, and finds no kernel: call deblur")
    estimator = estimator.with_settings(**photo)
    # Lights far above white would outweigh every other edge. Estimators know them as clipped ones.
    is_hdr = pixels.detach().amax((1, 2, 3), keepdim=True) > FAR_ABOVE_WHITE
    clipped = torch.where(is_hdr, pixels.clamp_max(1), pixels)
    found = estimator.estimate(clipped, reference, callback, known=known, decide=decide)
    return found if found.image is None else replace(found, image=found.image + (pixels - clipped))


def _with_interlaced_kept(found: Estimate, added: Overlays) -> Estimate:
    if not added.interlaced:
        return found
    each, one = split(found), found.kernel.new_ones(1, 1, 1, 1)
    for index in added.interlaced:
        confidence = None if found.confidence is None else one.new_zeros(1)
        each[index] = replace(each[index], kept=one, confidence=confidence, warnings=(interlacing.NOTE,))
    return join(each, added.inner)


def _frame_notes(blur: Blur, pixels: Tensor) -> list[str]:
    height, width = pixels.shape[-2:]
    if not isinstance(blur, Rotation) or tuple(blur.shape) == (height, width):
        return []
    return [
        f"the rotation is of a {blur.shape[1]}×{blur.shape[0]} frame and this one is {width}×{height}:"
        " its kernels were spread over this frame at their own size, which fits neither a crop nor a resize"
    ]
